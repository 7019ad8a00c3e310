// The exceptions that pool.hpp throws.
#ifndef BOBBIN_CPP_ERROR_HPP
#define BOBBIN_CPP_ERROR_HPP

#include <bobbin/pool.h>

#include <stdexcept>

namespace bobbin {

// An error of the pool's own. status() is one of the codes in kernel.h.
class error : public std::runtime_error {
 public:
  explicit error(int status) : std::runtime_error(bobbin_status_message(status)), status_(status) {}
  int status() const noexcept { return status_; }

 private:
  int status_;
};

// BOBBIN_DEADLOCK: a wait that could never end, such as a task's for its own pool.
class wait_deadlock : public error {
 public:
  wait_deadlock() : error(BOBBIN_DEADLOCK) {}
};

namespace detail {

inline void check(int status) {
  if (status == BOBBIN_DEADLOCK) throw wait_deadlock();
  if (status != BOBBIN_OK) throw error(status);
}

}  // namespace detail

}  // namespace bobbin

#endif
