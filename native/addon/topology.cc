#include "addon/topology.h"

#include <mutex>

namespace bobbin::addon {

using core::acq_rel;
using core::relaxed;
using core::Status;

// The task of a node that is ready. Unless the node is a loop, the step may go on to run a chain
// of successors without going through the queue.
struct Topology::Step : core::Task {
  std::shared_ptr<Topology> topology;
  uint32_t node = kNone;  // the node that it has yet to end
  Progress progress;
  const KernelCall *call = nullptr;
  const plugin::Argument *arguments = nullptr;
  int64_t extent = 0;
  std::vector<plugin::Argument> bound;  // the arguments with the inputs filled in, if it has any
  std::list<std::string> texts;
  core::Atomic<plugin::Blob *> message{nullptr};  // the message of a loop's first failure
};

const core::Work Topology::kWork{[](core::Task &task, const core::Span &span) {
                                   auto &step = static_cast<Step &>(task);
                                   return step.call->loop ? step.topology->run_span(step, span)
                                                          : step.topology->run_nodes(step);
                                 },
                                 [](core::Task &task) {
                                   const std::unique_ptr<Step> step(&static_cast<Step &>(task));
                                   step->topology->step_ended(*step);
                                 }};

Topology::Topology(std::shared_ptr<const Plan> plan, Client &client, core::Group &group,
                   core::Watch &done, uint32_t id)
    : plan_(std::move(plan)),
      client_(client),
      group_(group),
      done_(done),
      states_(size()),
      supplied_(plan_->supplied),
      left_(size()) {
  events_.reserve(size_t{2} * size());  // so that announcing cannot fail
  notice_.kind = Completion::Kind::topology;
  notice_.id = id;
  // A root waits for start().
  for (const Plan::Node *node = plan_->nodes.data(); State & state : states_)
    state.waits.store(std::max((node++)->needs, 1U), relaxed);
}

Topology::~Topology() {
  for (uint32_t node = 0, end = size(); node < end; node++) {
    const plugin::Kernel *kernel = states_[node].value.blob ? kernel_of(node) : nullptr;
    if (kernel && plugin::owns_blob(*kernel, states_[node].status))
      plugin::Blob::destroy(states_[node].value.blob);
  }
}

const KernelCall *Topology::call_of(uint32_t node) const {
  const int32_t index = plan_->nodes[node].call;
  if (index == Plan::kHosted) return nullptr;
  return (index >= 0 ? plan_->calls[index] : supplied_[Plan::kSupplied - index]).get();
}

const plugin::Kernel *Topology::kernel_of(uint32_t node) const {
  const KernelCall *call = call_of(node);
  const bool has_value = phase(node) == Phase::fulfilled && call && !call->loop;
  return call && (has_value || states_[node].status == BOBBIN_KERNEL) ? call->kernel : nullptr;
}

Topology::Phase Topology::phase(uint32_t node) const {
  // Pairs with the release in end(), after which the result may be read.
  const uint8_t last = states_[node].ending.load(core::acquire) & ~kFollowed;
  return last != 0 ? static_cast<Phase>(last) : states_[node].phase.load(relaxed);
}

void Topology::copy_phases(uint8_t *to) const {
  for (uint32_t node = 0, end = size(); node < end; node++)
    to[node] = static_cast<uint8_t>(phase(node));
}

void Topology::start() {
  for (const uint32_t root : plan_->roots) release(root, false);
}

bool Topology::hold(uint32_t node) {
  uint32_t waits = states_[node].waits.load(relaxed);
  while (waits > 0 && !states_[node].waits.compare_exchange_weak(waits, waits + 1, relaxed)) {
  }
  return waits > 0;
}

void Topology::release(uint32_t node, bool skip) {
  Progress progress;
  if (skip) states_[node].skip.store(true, relaxed);
  if (states_[node].waits.fetch_sub(1, acq_rel) == 1 && !begin(node, progress))
    end_unrun(node, progress);
  count_down(progress);
}

bool Topology::supply(uint32_t node, std::shared_ptr<const KernelCall> call) {
  const int32_t index = plan_->nodes[node].call;
  const auto is_node = [&](const KernelCall::Input &input) { return input.node < size(); };
  if (index > Plan::kSupplied || !std::ranges::all_of(call->inputs, is_node)) return false;
  supplied_[Plan::kSupplied - index] = std::move(call);
  return true;
}

void Topology::finish(uint32_t node, Phase outcome) {
  Progress progress;
  end(node, outcome, progress);
  count_down(progress);
}

void Topology::follow(uint32_t node) {
  const uint8_t before = states_[node].ending.fetch_or(kFollowed, acq_rel);
  if (before != 0 && !(before & kFollowed)) announce(2 * node, false);
}

void Topology::announce(uint32_t event, bool post) {
  {
    const std::lock_guard guard(lock_);
    events_.push_back(event);
  }
  if (post) client_.queue.post_once(notice_);
}

std::vector<uint32_t> Topology::take_events() {
  const std::lock_guard guard(lock_);
  std::vector<uint32_t> events = events_;
  events_.clear();
  return events;
}

void Topology::stop() {
  stopped_.store(true, relaxed);
  client_.pool.cancel_all(group_);
}

void Topology::await_steps() const {
  constexpr core::Nanos kPollInterval = 1'000'000;
  // Pairs with the release in step_ended().
  while (const uint32_t steps = steps_.load(core::acquire))
    os::park(&steps_, steps, os::now() + kPollInterval);
}

// Each caller releases its writes to the last, which acquires them.
void Topology::count_down(const Progress &progress) {
  if (progress.ended > 0 && left_.fetch_sub(progress.ended, acq_rel) == progress.ended)
    done_.notify(done_);
}

Topology::Phase Topology::unrun_outcome(uint32_t node) const {
  const Status status = states_[node].status;
  return status == BOBBIN_OK || status == BOBBIN_CANCELLED ? Phase::cancelled : Phase::rejected;
}

void Topology::end_unrun(uint32_t node, Progress &progress) {
  end(node, unrun_outcome(node), progress);
}

// Ends the node and starts the successors that become ready. Those that will not run are ended in
// the same loop, so that a long chain needs no recursion.
void Topology::end(uint32_t node, Phase outcome, Progress &progress) {
  for (uint32_t unrun = kNone;; outcome = unrun_outcome(node)) {
    const uint8_t report = states_[node].status != BOBBIN_OK ? kFollowed : 0;
    const uint8_t before =
        states_[node].ending.fetch_or(static_cast<uint8_t>(outcome) | report, acq_rel);
    if ((before | report) & kFollowed) announce(2 * node, true);
    progress.ended++;
    for (const uint32_t next : plan_->successors_of(node)) {
      State &state = states_[next];
      if (outcome != Phase::fulfilled) state.skip.store(true, relaxed);
      // Each predecessor releases its writes to the last, which acquires them.
      if (state.waits.fetch_sub(1, acq_rel) > 1 || begin(next, progress)) continue;
      state.value.integer = std::exchange(unrun, next);
    }
    if (unrun == kNone) return;
    node = unrun;
    unrun = static_cast<uint32_t>(states_[node].value.integer);
    states_[node].value = {};
  }
}

// Starts a node that waits for nothing more. Returns false if it will not run.
bool Topology::begin(uint32_t node, Progress &progress) {
  if (states_[node].skip.load(relaxed) || stopped_.load(relaxed)) return false;
  states_[node].phase.store(Phase::queued, relaxed);
  const KernelCall *call = call_of(node);
  if (!call) {
    announce((2 * node) + 1, true);
    return true;
  }
  const Step *runner = progress.kept == kNone ? progress.runner : nullptr;
  if (!runner || runner->priority != plan_->nodes[node].priority || call->loop ||
      !call->label.empty() || call->delay > 0)
    return launch(node, call->delay);
  progress.kept = node;
  return true;
}

// Finds the arguments and the extent of the step's node.
Status Topology::bind(Step &step) const noexcept try {
  const KernelCall &call = *(step.call = call_of(step.node));
  plugin::Extent extent = call.extent;
  step.arguments = call.arguments.data();
  if (!call.inputs.empty()) {
    step.bound = call.arguments;
    step.texts.clear();
    for (const auto &[parameter, node] : call.inputs) {
      const plugin::Type type = call.kernel->signature.parameters[parameter].type;
      const plugin::Value value = states_[node].value;
      plugin::Argument &to = step.bound[parameter];
      if (type.is_bytes()) {
        to.data =
            type.array ? value.blob->data() : step.texts.emplace_back(value.blob->bytes()).data();
        to.length = static_cast<int64_t>(value.blob->size / type.element_size());
      } else if (type.is_bigint()) {
        to.integer = value.integer;
      } else {
        to.number = value.number;
      }
    }
    step.arguments = step.bound.data();
  }
  // An extent function may read what an earlier node, or an earlier run, has written.
  if (!call.inputs.empty() || call.kernel->has_extent_function()) {
    plugin::ThreadStates none(1);
    extent = call.kernel->find_extent(step.arguments, none);
  }
  step.extent = extent.length;
  using Kind = plugin::Extent::Kind;
  const bool fits = call.loop ? extent.allows(call.loop->first, call.loop->end) : true;
  return fits && extent.kind != Kind::unequal && extent.kind != Kind::refused
             ? BOBBIN_OK
             : BOBBIN_INVALID_ARGUMENT;
} catch (const std::bad_alloc &) {
  return BOBBIN_LIMIT;
}

// Queues a step for the node. If it cannot, it sets the node's status and returns false.
bool Topology::launch(uint32_t node, core::Nanos delay) noexcept {
  // Once a node that runs again has been queued, the run may end and the client be destroyed.
  core::Pool &pool = client_.pool;
  std::unique_ptr<Step> step(new (std::nothrow) Step);
  if (step) step->node = node;
  Status status = step ? bind(*step) : BOBBIN_LIMIT;
  if (status == BOBBIN_OK) {
    const auto &loop = step->call->loop;
    if (loop && loop->first < loop->end &&
        !step->split(loop->first, loop->end, loop->shape, loop->count))
      status = BOBBIN_LIMIT;
  }
  if (status == BOBBIN_OK) {
    step->topology = shared_from_this();
    step->work = &kWork;
    step->priority = plan_->nodes[node].priority;
    step->forked = true;  // so neither a full queue nor a close cuts the run short
    core::TaskOptions options;
    options.delay = delay;
    options.label = step->call->label;
    options.group = &group_;
    steps_.fetch_add(1, relaxed);
    status = pool.submit(*step, &options);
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

Status Topology::run_nodes(Step &step) {
  const plugin::Place place{client_.states, &client_.pool, &step, true};
  const core::Frame &frame = *core::Frame::innermost();
  Progress &progress = step.progress;
  progress.runner = step.call->label.empty() ? &step : nullptr;
  for (;;) {
    const uint32_t node = step.node;
    State &state = states_[node];
    state.phase.store(Phase::running, relaxed);
    // Nodes tend to run in the order in which they were added, so the states after those of the
    // successors are needed soon, and another thread may have written them last.
    for (const uint32_t next : plan_->successors_of(node))
      os::prefetch(reinterpret_cast<uintptr_t>(&states_[next]) + core::kCacheLine);
    const plugin::Kernel &kernel = *step.call->kernel;
    const plugin::Result result = kernel.invoke(step.arguments, 0, step.extent, place);
    if (step.cancel_requested()) {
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

Status Topology::run_span(Step &step, const core::Span &span) {
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): only a loop comes here
  if (step.call->loop->end <= step.call->loop->first) return BOBBIN_OK;
  states_[step.node].phase.store(Phase::running, relaxed);
  const plugin::Kernel &kernel = *step.call->kernel;
  const plugin::Result result =
      kernel.invoke(step.arguments, span.begin, span.end, {client_.states, &client_.pool, &step});
  plugin::Blob *none = nullptr;
  const bool kept = result.status != BOBBIN_OK &&
                    step.message.compare_exchange_strong(none, result.value.blob, relaxed);
  if (!kept && plugin::owns_blob(kernel, result.status)) plugin::Blob::destroy(result.value.blob);
  return result.status;
}

// The step's node has not ended yet if it is a loop, or if the step was dropped or asked to stop.
void Topology::step_ended(Step &step) {
  plugin::OwnedBlob message(step.message.load(relaxed));
  step.progress.runner = nullptr;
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
