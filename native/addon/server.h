#pragma once

#include <deque>
#include <vector>

#include "addon/job.h"
#include "core/isolate.h"

namespace bobbin::addon {

// A JavaScript thread in its role of running a pool's isolated tasks. It keeps the turns that are
// running, so they can be failed if the thread ends first.
class Server final : public core::Isolate {
 public:
  explicit Server(Client &client);

  bool idle() const { return free_.size() == turns_.size(); }

  // Null unless that turn is running.
  NumberedTurn *find(uint32_t number) {
    return number < turns_.size() && turns_[number].task ? &turns_[number] : nullptr;
  }

  // Ends `done` with `result`, unless it is null, and returns the turn that has started, or null.
  NumberedTurn *exchange(NumberedTurn *done, const plugin::Result &result, uint32_t load, Ask ask);
  NumberedTurn *help(Job &job, bool inside);

  // Ends every running turn of a detached server with a copy of `error`, which may be null.
  void fail_all(const plugin::Blob *error);

  const uint32_t peer;   // its thread's id in JavaScript
  bool served = false;   // whether it has ever had a turn
  uint32_t dropped = 0;  // detached kernels and closures that it had queued when it ended

 private:
  void ring() override;
  void alert() override;
  NumberedTurn &spare();
  NumberedTurn *occupy(bool started);

  Client &client_;  // only while it is attached
  std::deque<NumberedTurn> turns_;
  std::vector<uint32_t> free_;
};

}  // namespace bobbin::addon
