#pragma once

#include <ucontext.h>

#include <cstddef>
#include <vector>

namespace model {

// What a real thread has to itself: registers, a stack and thread-local variables.
class Context {
 public:
  // It will begin in `entry`, which must not return. One that is never prepared is the caller's.
  void prepare(void (*entry)());
  void switch_to(Context &next);
  // The first thing that `entry` does.
  void arrive() const;

  size_t stack_left() const;

 private:
  ucontext_t registers_{};
  std::vector<std::byte> stack_;
  std::vector<std::byte> locals_;
  // For AddressSanitizer.
  void *fake_stack_ = nullptr;
  const void *bottom_ = nullptr;
  size_t size_ = 0;
};

}  // namespace model
