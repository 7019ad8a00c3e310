#pragma once

#include "addon/client.h"
#include "addon/plan.h"

namespace bobbin::addon {

// One run of a plan. Whichever thread ends a node starts the successors that have become ready, so
// a node is a task only once it is ready. JavaScript gets events only for the nodes that it runs
// itself, that it follows, or that fail.
class Topology : public std::enable_shared_from_this<Topology> {
 public:
  // JavaScript's graph nodes use the same numbers.
  enum class Phase : uint8_t { waiting, queued, running, fulfilled, rejected, cancelled };

  // `done` is notified when every node has ended, and nothing is posted after it. The client and
  // the group must last until JavaScript frees the topology.
  Topology(std::shared_ptr<const Plan> plan, Client &client, core::Group &group, core::Watch &done,
           uint32_t id);
  Topology(const Topology &) = delete;
  Topology &operator=(const Topology &) = delete;
  ~Topology();

  // These are for the JavaScript thread.

  uint32_t size() const { return plan_->size(); }
  void start();
  // Makes the node wait for one more release(). Returns false if it is no longer waiting.
  bool hold(uint32_t node);
  // With `skip`, the node is cancelled instead of run once it waits for nothing more.
  void release(uint32_t node, bool skip);
  // Gives a held node its kernel call. Returns false if the node is not one that is supplied.
  bool supply(uint32_t node, std::shared_ptr<const KernelCall> call);
  // Ends a hosted node that has been announced as ready.
  void finish(uint32_t node, Phase outcome);
  // Asks for an event when the node ends. If it has ended already, the event is added now, but no
  // notice is posted.
  void follow(uint32_t node);
  // An event is 2 * node for a node that has ended, or 2 * node + 1 for a hosted one that is ready.
  std::vector<uint32_t> take_events();
  void set_paused(bool paused) { paused_.store(paused, core::relaxed); }
  // No more nodes start, and the group's tasks are cancelled.
  void stop();
  // Blocks until a topology that has been stopped has no kernel left.
  void await_steps() const;

  Phase phase(uint32_t node) const;
  void copy_phases(uint8_t *to) const;
  // These two are for a node that has ended. The kernel is null if it has no result.
  const plugin::Kernel *kernel_of(uint32_t node) const;
  plugin::Result result(uint32_t node) const { return {states_[node].status, states_[node].value}; }

 private:
  struct Step;
  static constexpr uint32_t kNone = UINT32_MAX;
  static constexpr uint8_t kFollowed = 128;

  struct State {
    core::Atomic<uint32_t> waits;  // predecessors and holds that it still waits for
    core::Atomic<Phase> phase;     // valid until it has ended
    core::Atomic<uint8_t> ending;  // its final phase or 0, plus kFollowed
    core::Atomic<bool> skip;       // it is to be cancelled instead of run
    uint8_t status = BOBBIN_OK;    // why it has failed, or was dropped
    plugin::Value value;           // its result; or, inside end(), the next node that will not run
  };

  // What one thread has done to the run since it last called count_down().
  struct Progress {
    uint32_t ended = 0;            // how many nodes
    const Step *runner = nullptr;  // the step that may run a ready successor itself
    uint32_t kept = kNone;         // the successor that it will run
  };

  const KernelCall *call_of(uint32_t node) const;
  void end(uint32_t node, Phase outcome, Progress &progress);
  void end_unrun(uint32_t node, Progress &progress);
  Phase unrun_outcome(uint32_t node) const;
  bool begin(uint32_t node, Progress &progress);
  bool launch(uint32_t node, core::Nanos delay = 0) noexcept;
  core::Status bind(Step &step) const noexcept;
  void announce(uint32_t event, bool post);
  void count_down(const Progress &progress);

  core::Status run_nodes(Step &step);
  core::Status run_span(Step &step, const core::Span &span);
  void step_ended(Step &step);
  static const core::Work kWork;

  const std::shared_ptr<const Plan> plan_;
  Client &client_;
  core::Group &group_;
  core::Watch &done_;
  std::vector<State> states_;
  std::vector<std::shared_ptr<const KernelCall>> supplied_;
  core::Atomic<bool> paused_{false};
  core::Atomic<bool> stopped_{false};

  alignas(core::kCacheLine) core::Atomic<uint32_t> left_;  // nodes that have not ended
  core::Atomic<uint32_t> steps_{0};                        // steps that are queued or running
  core::Lock lock_;
  std::vector<uint32_t> events_;  // guarded by lock_
  Notice notice_;
};

}  // namespace bobbin::addon
