// What channels and latches have in common. Any thread of the process may hold one, and wait on it.
#pragma once

#include <array>
#include <mutex>

#include "core/atomics.h"
#include "core/list.h"
#include "core/task.h"

namespace bobbin::sync {

using core::Nanos;
using core::Status;

// What can be waited for: an item or the count's end, or else room.
enum class Side : uint8_t { take, give };

struct Waiter {
  // Called once, under the object's lock, when it is worth trying again.
  void (*notify)(Waiter &waiter) = nullptr;
  Waiter *next = nullptr;
  Waiter **link = nullptr;
};

class Shared {
 public:
  Shared(const Shared &) = delete;
  Shared &operator=(const Shared &) = delete;

  // Gives a new reference, or null if the object has gone.
  static Shared *find(uint64_t id);
  uint64_t id() const { return id_; }

  void retain() { references_.fetch_add(1, core::relaxed); }
  void release();

  void watch(Side side, Waiter &waiter);
  // Returns false if it has been notified already.
  bool unwatch(Waiter &waiter);

  const bool is_channel;

 protected:
  // Throws if memory has run out.
  explicit Shared(bool channel);
  virtual ~Shared() = default;

  // These need the lock.
  virtual bool ready(Side side) const = 0;
  void wake(Side side);
  // Gives BOBBIN_OK once the side is ready, or else BOBBIN_TIMEOUT, or BOBBIN_CANCELLED if the
  // calling task is asked to stop.
  Status await(std::unique_lock<core::Lock> &held, Side side, Nanos deadline);

  core::Lock lock_;

 private:
  std::array<Waiter *, 2> waiters_{};
  core::Atomic<uint64_t> references_{1};
  uint64_t id_ = 0;
};

}  // namespace bobbin::sync
