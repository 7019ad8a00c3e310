#pragma once

#include "addon/client.h"
#include "addon/plan.h"

namespace bobbin::addon {

// One run of a plan. Whichever thread ends a node starts those that it sets free, so a node is a
// task only once it is ready, and JavaScript hears only of the nodes that it runs or has asked
// about.
class Stage : public std::enable_shared_from_this<Stage> {
 public:
  // As in lib/graph/stage.ts.
  enum class Phase : uint8_t { waiting, queued, running, fulfilled, rejected, cancelled };

  // `done` is notified when every node has ended, and nothing is mailed after it. The client and
  // the group must last until JavaScript frees the stage.
  Stage(std::shared_ptr<const Plan> plan, Client &client, core::Group &group, core::Watch &done,
        uint32_t id);
  Stage(const Stage &) = delete;
  Stage &operator=(const Stage &) = delete;
  ~Stage();

  // These are for the JavaScript thread.

  uint32_t size() const { return plan_->size(); }
  void start();
  // Has the node wait for one more release(). False if it is too late.
  bool hold(uint32_t node);
  // A node that is `doomed` is cancelled once it waits for nothing more.
  void release(uint32_t node, bool doomed);
  // For a node that is being held. False if it takes no recipe.
  bool supply(uint32_t node, std::shared_ptr<const Recipe> recipe);
  // Ends a hosted node that has been announced as ready.
  void finish(uint32_t node, Phase outcome);
  // Has its end announced. If it has ended, the next news has that, but no mail says so.
  void follow(uint32_t node);
  // Twice the index of each node that has ended, and one more than that for each that is ready.
  std::vector<uint32_t> take_news();
  void set_paused(bool paused) { paused_.store(paused, core::relaxed); }
  // No more nodes start, and the group's tasks are cancelled.
  void stop();
  // Blocks until a stage that has been stopped has no kernel left.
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
    core::Atomic<uint32_t> waits;
    core::Atomic<Phase> phase;     // until it has ended
    core::Atomic<uint8_t> ending;  // its last phase, and kFollowed
    core::Atomic<bool> doomed;
    uint8_t status = BOBBIN_OK;  // why it has failed, or was dropped
    plugin::Value value;         // or the next node in a list of those that will not run
  };

  // What one thread has done lately.
  struct Progress {
    uint32_t ended = 0;
    const Step *keeper = nullptr;  // a step that could go on with a node that it sets free
    uint32_t kept = kNone;
  };

  const Recipe *recipe_of(uint32_t node) const;
  void end(uint32_t node, Phase outcome, Progress &progress);
  void end_unrun(uint32_t node, Progress &progress);
  Phase unrun_outcome(uint32_t node) const;
  bool begin(uint32_t node, Progress &progress);
  bool launch(uint32_t node) noexcept;
  core::Status bind(Step &step) const noexcept;
  void announce(uint32_t news, bool mail);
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
  std::vector<std::shared_ptr<const Recipe>> supplied_;
  core::Atomic<bool> paused_{false};
  core::Atomic<bool> stopped_{false};

  alignas(core::kCacheLine) core::Atomic<uint32_t> left_;
  core::Atomic<uint32_t> steps_{0};
  core::Lock lock_;
  std::vector<uint32_t> news_;  // lock_
  Notice notice_;
};

}  // namespace bobbin::addon
