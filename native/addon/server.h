#pragma once

#include <vector>

#include "addon/mailbox.h"
#include "core/isolate.h"

namespace bobbin::addon {

// A JavaScript thread in its role of running a pool's isolated tasks. It numbers the turns that
// are running, so they can be failed if the thread ends first.
class Server final : public core::Isolate {
 public:
  Server(core::Pool &pool, Mailbox &mailbox, Notice &bell, uint32_t thread)
      : Isolate(pool), peer(thread), mailbox_(mailbox), bell_(bell) {}

  // Makes room, so that remember() cannot fail and lose a turn that has started.
  void reserve() {
    if (!free_.empty()) return;
    free_.reserve(2 * (turns_.size() + 1));
    turns_.emplace_back();
    free_.push_back(static_cast<uint32_t>(turns_.size() - 1));
  }

  uint32_t remember(const Turn &turn) {
    const uint32_t number = free_.back();
    free_.pop_back();
    turns_[number] = turn;
    served = true;
    return number;
  }

  // Null unless that turn is running.
  const Turn *find(uint32_t number) const {
    return number < turns_.size() && turns_[number].task ? &turns_[number] : nullptr;
  }

  // Hands the result to the turn's job. The caller passes what this returns to exchange().
  Turn conclude(uint32_t number, const plugin::Result &result) {
    const Turn turn = std::exchange(turns_[number], {});
    free_.push_back(number);
    keep_result(*static_cast<Job *>(turn.task), turn.span.part, result);
    if (result.status != BOBBIN_OK) turn.task->fail(result.status);
    return turn;
  }

  // Ends every running turn of a detached server with a copy of `error`, which may be null.
  void fail_all(const plugin::Blob *error) {
    for (uint32_t number = 0; number < turns_.size(); number++) {
      if (!find(number)) continue;
      plugin::Blob *copy = error ? plugin::Blob::make(error->bytes()) : nullptr;
      const Turn turn = conclude(number, {BOBBIN_KERNEL, {.blob = copy}});
      exchange(&turn, 0, Ask::nothing);
    }
  }

  const uint32_t peer;   // its thread's id in JavaScript
  bool served = false;   // whether it has ever had a turn
  uint32_t dropped = 0;  // detached kernels and closures that it had queued when it ended

 private:
  void ring() override { mailbox_.post_once(bell_); }

  Mailbox &mailbox_;
  Notice &bell_;
  std::vector<Turn> turns_;
  std::vector<uint32_t> free_;
};

}  // namespace bobbin::addon
