#include "addon/stage.h"

#include <mutex>

namespace bobbin::addon {

using core::acq_rel;
using core::relaxed;
using core::Status;

// The task of a node that is ready. Unless it is a loop, it may go on to run others.
struct Stage::Step : core::Task {
  std::shared_ptr<Stage> stage;
  uint32_t node = kNone;  // the one that it has yet to end
  Progress progress;
  const Recipe *recipe = nullptr;
  const plugin::Argument *arguments = nullptr;
  int64_t extent = 0;
  std::vector<plugin::Argument> bound;  // if it has inputs
  std::list<std::string> texts;
  core::Atomic<plugin::Blob *> message{nullptr};  // of a loop's first failure
};

const core::Work Stage::kWork{[](core::Task &task, const core::Span &span) {
                                auto &step = static_cast<Step &>(task);
                                return step.recipe->loop ? step.stage->run_span(step, span)
                                                         : step.stage->run_nodes(step);
                              },
                              [](core::Task &task) {
                                const std::unique_ptr<Step> step(&static_cast<Step &>(task));
                                step->stage->step_ended(*step);
                              }};

Stage::Stage(std::shared_ptr<const Plan> plan, Client &client, core::Group &group,
             core::Watch &done, uint32_t id)
    : plan_(std::move(plan)),
      client_(client),
      group_(group),
      done_(done),
      states_(size()),
      supplied_(plan_->supplied),
      left_(size()) {
  news_.reserve(size_t{2} * size());  // so that announcing cannot fail
  notice_.kind = Mail::Kind::stage;
  notice_.id = id;
  // A root waits for start().
  for (const Plan::Node *node = plan_->nodes.data(); State & state : states_)
    state.waits.store(std::max((node++)->needs, 1U), relaxed);
}

Stage::~Stage() {
  for (uint32_t node = 0, end = size(); node < end; node++) {
    const plugin::Kernel *kernel = states_[node].value.blob ? kernel_of(node) : nullptr;
    if (kernel && plugin::owns_blob(*kernel, states_[node].status))
      plugin::Blob::destroy(states_[node].value.blob);
  }
}

const Recipe *Stage::recipe_of(uint32_t node) const {
  const int32_t index = plan_->nodes[node].recipe;
  if (index == Plan::kHosted) return nullptr;
  return (index >= 0 ? plan_->recipes[index] : supplied_[Plan::kSupplied - index]).get();
}

const plugin::Kernel *Stage::kernel_of(uint32_t node) const {
  const Recipe *recipe = recipe_of(node);
  const bool has_value = phase(node) == Phase::fulfilled && recipe && !recipe->loop;
  return recipe && (has_value || states_[node].status == BOBBIN_KERNEL) ? recipe->kernel : nullptr;
}

Stage::Phase Stage::phase(uint32_t node) const {
  // Pairs with the release in end(), after which the result may be read.
  const uint8_t last = states_[node].ending.load(core::acquire) & ~kFollowed;
  return last != 0 ? static_cast<Phase>(last) : states_[node].phase.load(relaxed);
}

void Stage::copy_phases(uint8_t *to) const {
  for (uint32_t node = 0, end = size(); node < end; node++)
    to[node] = static_cast<uint8_t>(phase(node));
}

void Stage::start() {
  for (const uint32_t root : plan_->roots) release(root, false);
}

bool Stage::hold(uint32_t node) {
  uint32_t waits = states_[node].waits.load(relaxed);
  while (waits > 0 && !states_[node].waits.compare_exchange_weak(waits, waits + 1, relaxed)) {
  }
  return waits > 0;
}

void Stage::release(uint32_t node, bool doomed) {
  Progress progress;
  if (doomed) states_[node].doomed.store(true, relaxed);
  if (states_[node].waits.fetch_sub(1, acq_rel) == 1 && !begin(node, progress))
    end_unrun(node, progress);
  count_down(progress);
}

bool Stage::supply(uint32_t node, std::shared_ptr<const Recipe> recipe) {
  const int32_t index = plan_->nodes[node].recipe;
  const auto is_node = [&](const Recipe::Input &input) { return input.node < size(); };
  if (index > Plan::kSupplied || !std::ranges::all_of(recipe->inputs, is_node)) return false;
  supplied_[Plan::kSupplied - index] = std::move(recipe);
  return true;
}

void Stage::finish(uint32_t node, Phase outcome) {
  Progress progress;
  end(node, outcome, progress);
  count_down(progress);
}

void Stage::follow(uint32_t node) {
  const uint8_t before = states_[node].ending.fetch_or(kFollowed, acq_rel);
  if (before != 0 && !(before & kFollowed)) announce(2 * node, false);
}

void Stage::announce(uint32_t news, bool mail) {
  {
    const std::lock_guard guard(lock_);
    news_.push_back(news);
  }
  if (mail) client_.mailbox.post_once(notice_);
}

std::vector<uint32_t> Stage::take_news() {
  const std::lock_guard guard(lock_);
  std::vector<uint32_t> news = news_;
  news_.clear();
  return news;
}

void Stage::stop() {
  stopped_.store(true, relaxed);
  client_.pool.cancel_all(group_);
}

void Stage::await_steps() const {
  constexpr core::Nanos kGlance = 1'000'000;
  // Pairs with the release in step_ended().
  while (const uint32_t steps = steps_.load(core::acquire))
    os::park(&steps_, steps, os::now() + kGlance);
}

// Each caller releases its writes to the last, which acquires them.
void Stage::count_down(const Progress &progress) {
  if (progress.ended > 0 && left_.fetch_sub(progress.ended, acq_rel) == progress.ended)
    done_.notify(done_);
}

Stage::Phase Stage::unrun_outcome(uint32_t node) const {
  const Status status = states_[node].status;
  return status == BOBBIN_OK || status == BOBBIN_CANCELLED ? Phase::cancelled : Phase::rejected;
}

void Stage::end_unrun(uint32_t node, Progress &progress) {
  end(node, unrun_outcome(node), progress);
}

// Ends the node, and then each that this sets free but that will not run.
void Stage::end(uint32_t node, Phase outcome, Progress &progress) {
  for (uint32_t unrun = kNone;; outcome = unrun_outcome(node)) {
    const uint8_t tell = states_[node].status != BOBBIN_OK ? kFollowed : 0;
    const uint8_t before =
        states_[node].ending.fetch_or(static_cast<uint8_t>(outcome) | tell, acq_rel);
    if ((before | tell) & kFollowed) announce(2 * node, true);
    progress.ended++;
    for (const uint32_t next : plan_->successors_of(node)) {
      State &state = states_[next];
      if (outcome != Phase::fulfilled) state.doomed.store(true, relaxed);
      // Each that it waits for releases its writes to the last, which acquires them.
      if (state.waits.fetch_sub(1, acq_rel) > 1 || begin(next, progress)) continue;
      state.value.integer = std::exchange(unrun, next);
    }
    if (unrun == kNone) return;
    node = unrun;
    unrun = static_cast<uint32_t>(states_[node].value.integer);
    states_[node].value = {};
  }
}

// For a node that waits for nothing more. Returns false if it will not run.
bool Stage::begin(uint32_t node, Progress &progress) {
  if (states_[node].doomed.load(relaxed) || stopped_.load(relaxed)) return false;
  states_[node].phase.store(Phase::queued, relaxed);
  const Recipe *recipe = recipe_of(node);
  if (!recipe) {
    announce((2 * node) + 1, true);
    return true;
  }
  const Step *keeper = progress.kept == kNone ? progress.keeper : nullptr;
  if (!keeper || keeper->priority != plan_->nodes[node].priority || recipe->loop ||
      !recipe->label.empty())
    return launch(node);
  progress.kept = node;
  return true;
}

// Finds the arguments and the extent of the step's node.
Status Stage::bind(Step &step) const noexcept try {
  const Recipe &recipe = *(step.recipe = recipe_of(step.node));
  plugin::Extent extent = recipe.extent;
  step.arguments = recipe.arguments.data();
  if (!recipe.inputs.empty()) {
    step.bound = recipe.arguments;
    step.texts.clear();
    for (const auto &[parameter, node] : recipe.inputs) {
      const plugin::Type type = recipe.kernel->signature.parameters[parameter].type;
      const plugin::Value value = states_[node].value;
      plugin::Argument &to = step.bound[parameter];
      if (type.is_bytes()) {
        to.data =
            type.array ? value.blob->data() : step.texts.emplace_back(value.blob->bytes()).data();
        to.length = static_cast<int64_t>(value.blob->size / type.element_size());
      } else if (type.is(plugin::Base::i64)) {
        to.integer = value.integer;
      } else {
        to.number = value.number;
      }
    }
    step.arguments = step.bound.data();
  }
  // An extent function may read what an earlier node, or an earlier run, has written.
  if (!recipe.inputs.empty() || recipe.kernel->extent) {
    plugin::ThreadStates none(1);
    extent = plugin::find_extent(*recipe.kernel, step.arguments, none);
  }
  step.extent = extent.length;
  using Kind = plugin::Extent::Kind;
  const bool fits = recipe.loop ? extent.allows(recipe.loop->first, recipe.loop->end) : true;
  return fits && extent.kind != Kind::unequal && extent.kind != Kind::refused
             ? BOBBIN_OK
             : BOBBIN_INVALID_ARGUMENT;
} catch (const std::bad_alloc &) {
  return BOBBIN_LIMIT;
}

// Queues a step for the node. If it cannot, it leaves the reason there, and returns false.
bool Stage::launch(uint32_t node) noexcept {
  core::Pool &pool = client_.pool;  // once a repeat is queued, the run and the client may end
  std::unique_ptr<Step> step(new (std::nothrow) Step);
  if (step) step->node = node;
  Status status = step ? bind(*step) : BOBBIN_LIMIT;
  if (status == BOBBIN_OK) {
    const auto &loop = step->recipe->loop;
    if (loop && loop->first < loop->end &&
        !step->split(loop->first, loop->end, loop->shape, loop->count))
      status = BOBBIN_LIMIT;
  }
  if (status == BOBBIN_OK) {
    step->stage = shared_from_this();
    step->work = &kWork;
    step->priority = plan_->nodes[node].priority;
    step->forked = true;  // so neither a full queue nor a close cuts the run short
    core::Wishes wishes;
    wishes.label = step->recipe->label;
    wishes.group = &group_;
    steps_.fetch_add(1, relaxed);
    status = pool.submit(*step, &wishes);
    if (status != BOBBIN_OK) steps_.fetch_sub(1, relaxed);
  }
  if (status != BOBBIN_OK) {
    states_[node].status =
        static_cast<uint8_t>(status == BOBBIN_CLOSED ? BOBBIN_CANCELLED : status);
    return false;
  }
  std::ignore = step.release();
  // The pool lock orders this with stop(): either that has found the step, or this finds the flag.
  if (stopped_.load(relaxed)) pool.cancel_all(group_);
  return true;
}

Status Stage::run_nodes(Step &step) {
  const plugin::Place place{client_.states, &client_.pool, &step, true};
  const core::Frame &frame = *core::Frame::innermost();
  Progress &progress = step.progress;
  progress.keeper = step.recipe->label.empty() ? &step : nullptr;
  for (;;) {
    const uint32_t node = step.node;
    State &state = states_[node];
    state.phase.store(Phase::running, relaxed);
    const plugin::Kernel &kernel = *step.recipe->kernel;
    const plugin::Result result = plugin::invoke(kernel, step.arguments, 0, step.extent, place);
    if (step.told()) {
      if (plugin::owns_blob(kernel, result.status)) plugin::Blob::destroy(result.value.blob);
      return BOBBIN_OK;
    }
    step.node = kNone;
    if (result.status == BOBBIN_AGAIN) {
      state.phase.store(Phase::queued, relaxed);
      if (!launch(node)) end_unrun(node, progress);
      return BOBBIN_OK;
    }
    state.status = static_cast<uint8_t>(result.status);
    state.value = result.value;
    end(node, result.status == BOBBIN_OK ? Phase::fulfilled : Phase::rejected, progress);
    if (progress.kept == kNone) return result.status;
    step.node = std::exchange(progress.kept, kNone);
    if (!paused_.load(relaxed) && client_.pool.may_run_on(frame) && bind(step) == BOBBIN_OK)
      continue;
    const uint32_t kept = std::exchange(step.node, kNone);
    if (!launch(kept)) end_unrun(kept, progress);
    return BOBBIN_OK;
  }
}

Status Stage::run_span(Step &step, const core::Span &span) {
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): only a loop comes here
  if (step.recipe->loop->end <= step.recipe->loop->first) return BOBBIN_OK;
  states_[step.node].phase.store(Phase::running, relaxed);
  const plugin::Kernel &kernel = *step.recipe->kernel;
  const plugin::Result result = plugin::invoke(kernel, step.arguments, span.begin, span.end,
                                               {client_.states, &client_.pool, &step});
  plugin::Blob *none = nullptr;
  const bool kept = result.status != BOBBIN_OK &&
                    step.message.compare_exchange_strong(none, result.value.blob, relaxed);
  if (!kept && plugin::owns_blob(kernel, result.status)) plugin::Blob::destroy(result.value.blob);
  return result.status;
}

// Its node has not ended if it is a loop, or if the step was dropped or told to stop.
void Stage::step_ended(Step &step) {
  plugin::OwnedBlob message(step.message.load(relaxed));
  step.progress.keeper = nullptr;
  if (step.node != kNone) {
    State &state = states_[step.node];
    state.status = static_cast<uint8_t>(step.status());
    if (state.status == BOBBIN_KERNEL) state.value.blob = message.release();
    end(step.node, state.status == BOBBIN_OK ? Phase::fulfilled : unrun_outcome(step.node),
        step.progress);
  }
  count_down(step.progress);
  steps_.fetch_sub(1, core::release);
}

}  // namespace bobbin::addon
