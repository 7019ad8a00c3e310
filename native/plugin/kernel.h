// What the addon knows of a kernel, whether it is a plug-in's or a library's function.
#pragma once

#include <map>
#include <memory>

#include "c_api/handle.h"
#include "core/ending.h"
#include "plugin/blob.h"
#include "plugin/signature.h"

namespace bobbin::plugin {

// An argument as it waits in the queue, a third of the size of a bobbin_arg.
struct Argument {
  union {
    double number;
    int64_t integer;
    void *data;
  };
  int64_t length;  // or kNull

  static constexpr int64_t kNull = -1;
};

// The member that the signature's result type names, or `blob` after a failure. A null string has
// no blob, and nor has a failure if there was no memory for its message.
union Value {
  double number;
  int64_t integer;
  Blob *blob = nullptr;
};

struct Result {
  core::Status status = BOBBIN_OK;  // or BOBBIN_KERNEL, or BOBBIN_AGAIN where it may repeat
  Value value;
};

// Each plug-in's pointer in each slot. A slot's map belongs to the thread that is in the slot.
using ThreadStates = std::vector<std::unique_ptr<std::map<const void *, void *>>>;

struct Place {
  // Whether the thread, or the pool's owner, is being terminated.
  bool is_terminated() const {
    return (pool && pool->abandoned()) || core::Ending::of_this_thread().is_ending();
  }

  // Whether nobody wants the result any more.
  bool is_cancelled() const {
    return (task && (task->cancel_requested() || (task->balanced() && task->stopped()))) ||
           is_terminated();
  }

  ThreadStates &states;
  c_api::Handle *pool = nullptr;     // null in a direct call
  const core::Task *task = nullptr;  // null there, and in init and cleanup
  bool may_repeat = false;
};

struct Extent {
  enum class Kind : uint8_t { bounded, unbounded, unequal, refused };

  bool allows(int64_t first, int64_t end) const {
    return kind != Kind::bounded || end <= first || (first >= 0 && end <= length);
  }

  Kind kind = Kind::unbounded;
  int64_t length = 1;  // the `end` that a plain task runs with
};

// A kernel is never destroyed once it is in use, since a thread may be inside it up to the exit.
class Kernel {
 public:
  Kernel(std::string its_name, Signature its_signature)
      : name(std::move(its_name)), signature(std::move(its_signature)) {}
  virtual ~Kernel() = default;

  virtual Extent find_extent(const Argument *arguments, ThreadStates &states) const = 0;
  // Whether the extent may depend on what the arrays hold, and not only on their lengths.
  virtual bool has_extent_function() const { return false; }
  virtual Result invoke(const Argument *arguments, int64_t begin, int64_t end,
                        const Place &place) const noexcept = 0;

  // A failed result, whose message names the kernel.
  Result failure(std::string_view why) const noexcept;

  const std::string name;
  const Signature signature;

 protected:
  // The length that all the arrays share.
  Extent common_length(const Argument *arguments) const;
};

inline bool owns_blob(const Kernel &kernel, core::Status status) {
  return status != BOBBIN_OK || kernel.signature.result.is_bytes();
}

// What every JavaScript engine that loads the addon can hold.
inline constexpr int64_t kLongestString = (int64_t{1} << 29) - 24;

inline constexpr std::string_view kTerminated = "its thread, or its pool's owner, was terminated";

}  // namespace bobbin::plugin
