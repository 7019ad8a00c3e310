#pragma once

#include "core/wait_graph.h"
#include "core/watch.h"

namespace bobbin::core {

// A watch that a blocked thread keeps on its stack.
struct Waiter : Watch {
  explicit Waiter(WaitTarget what) : Watch{what} {
    notify = [](Watch &watch) { Signal::wake(static_cast<Waiter &>(watch).signal.raise()); };
  }

  // With no lock held. Gives BOBBIN_OK once it is worth looking again.
  Status sleep(const Blocked::Need &need, Nanos deadline, bool can_fail) {
    if (deadline != kNever || !Frame::innermost()) {
      return signal.wait(deadline) ? BOBBIN_OK : BOBBIN_TIMEOUT;
    }
    const Blocked blocked(need, signal, can_fail);
    if (blocked.deadlocked()) return BOBBIN_DEADLOCK;
    signal.wait();
    return BOBBIN_OK;
  }

  Signal signal;
};

}  // namespace bobbin::core
