#pragma once

#include <functional>

#include "harness.h"
#include "os/os.h"

namespace test {

// As std::jthread, but one of the model's where the test is built with that.
class Thread {
 public:
  explicit Thread(std::function<void()> body) : body_(std::move(body)) {
    const auto main = [](void *self) -> void * {
      static_cast<Thread *>(self)->body_();
      return nullptr;
    };
    CHECK(bobbin::os::start_thread(handle_, main, this));
  }
  Thread(const Thread &) = delete;
  Thread &operator=(const Thread &) = delete;
  ~Thread() { bobbin::os::join_thread(handle_); }

 private:
  std::function<void()> body_;
  bobbin::os::ThreadHandle handle_ = 0;
};

}  // namespace test
