// A library's function, as loadLibrary has declared it.
#pragma once

#include "foreign/abi.h"
#include "plugin/kernel.h"

namespace bobbin::foreign {

// Which results mean that a call has failed.
enum class Fails : uint8_t { never, negative, nonzero, null };

struct Declaration {
  auto operator<=>(const Declaration &) const = default;

  std::string name;
  std::string symbol;
  std::string signature;
  std::string free;  // the symbol that frees a string result, if any
  Fails fails = Fails::never;
  bool slices = false;
};

// A failed call's result and errno. It follows the failure's message and a NUL, in its blob.
struct FailedCall {
  // Takes it off the end of a blob's bytes, if it is there.
  static std::optional<FailedCall> take_from(std::string_view &bytes);

  plugin::Type type;
  plugin::Value result;
  int error;     // errno
  int64_t item;  // the element that was being mapped, or -1
};

struct Function {
  // Returns what is wrong with the options, for this signature, if anything.
  static const char *check(const Declaration &declaration, const plugin::Signature &signature);

  // Calls it, and leaves the register of its result in `bits`. Returns whether it has succeeded.
  bool call(const CallFrame &frame, uint64_t &bits) const {
    if (fails != Fails::never) os::clear_errno();
    bits = frame.call(address);
    return fails == Fails::never || !means_failure(bits);
  }

  // One of these two must follow each call that succeeds. They free a string result, if there is a
  // `free`.
  plugin::Result result(uint64_t bits, const plugin::Kernel &kernel) const;
  void discard(uint64_t bits) const;

  // The result of a call that has just failed.
  plugin::Result failure(uint64_t bits, int64_t item) const;
  bool means_failure(uint64_t bits) const;

  std::string name;
  plugin::Signature signature;
  CallInterface layout;
  void *address;
  void (*free)(void *);
  Fails fails;
  bool slices;
};

}  // namespace bobbin::foreign
