#pragma once

#include <cstdint>

namespace bobbin::core {

// A thread that is not a pool's may be asked to end while it runs a kernel, as a Worker is when it
// is terminated. No other thread hears of that, so the kernel's own has to look.
class Ending {
 public:
  static Ending &of_this_thread() {
    static constinit thread_local Ending ending;
    return ending;
  }

  void set_probe(bool (*is_ending)(void *), void *user) {
    probe_ = is_ending;
    user_ = user;
  }

  bool may_end() const { return probe_ != nullptr; }

  bool is_ending() {
    const bool ending = probe_ && probe_(user_);
    warnings_ += ending ? 1 : 0;
    return ending;
  }

  // How many times is_ending() has said so.
  uint64_t warnings() const { return warnings_; }

 private:
  bool (*probe_)(void *) = nullptr;
  void *user_ = nullptr;
  uint64_t warnings_ = 0;
};

}  // namespace bobbin::core
