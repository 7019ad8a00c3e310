// Running a kernel: the host's side of kernel.h.
#pragma once

#include <map>
#include <memory>

#include "c_api/handle.h"
#include "plugin/blob.h"
#include "plugin/plugin.h"

namespace bobbin::plugin {

// An argument as it waits in the queue, a third of the size of a bobbin_arg.
struct Argument {
  union {
    double number;
    int64_t integer;
    void *data;
  };
  int64_t length;
};

// The member that the signature's result type names, or `blob` after a failure. A failure has no
// message if there was no memory for one.
union Value {
  double number;
  int64_t integer;
  Blob *blob = nullptr;
};

struct Result {
  core::Status status = BOBBIN_OK;  // or BOBBIN_KERNEL, or BOBBIN_AGAIN where it may repeat
  Value value;
};

inline bool owns_blob(const Kernel &kernel, core::Status status) {
  return status != BOBBIN_OK || kernel.signature.result.is_bytes();
}

// Each plug-in's pointer in each slot. A slot's map belongs to the thread that is in the slot.
using ThreadStates = std::vector<std::unique_ptr<std::map<const void *, void *>>>;

struct Place {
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
  int64_t length = 1;  // what one task gets
};

Extent find_extent(const Kernel &kernel, const Argument *arguments, ThreadStates &states);

Result invoke(const Kernel &kernel, const Argument *arguments, int64_t begin, int64_t end,
              const Place &place) noexcept;

}  // namespace bobbin::plugin
