#include "addon/isolate_executor.h"

#include "addon/exports.h"

namespace bobbin::addon {

IsolateExecutor::IsolateExecutor(Client &client)
    : Isolate(client.pool), peer(client.peer), client_(client) {}

void IsolateExecutor::wake() { client_.on_isolated_ready(); }

// The pool's owner is notified too, since it replaces an isolate whose task does not stop.
void IsolateExecutor::on_cancel_requested() {
  if (!attached()) return;
  client_.on_cancel_requested();
  client_.shared->notify_owner_of_cancel();
}

NumberedExecution &IsolateExecutor::at(Napi::Env env, double number) {
  const auto index = static_cast<size_t>(integer(env, number, 0, INT32_MAX, "execution"));
  if (index >= executions_.size() || !executions_[index].task) misuse(env, "execution");
  return executions_[index];
}

// Returns the record for the next execution. All allocation happens here, before the core starts a
// task, so a task that has started is never lost to an exception.
NumberedExecution &IsolateExecutor::spare() {
  if (free_.empty()) {
    free_.reserve(2 * (executions_.size() + 1));
    const auto number = static_cast<uint32_t>(executions_.size());
    executions_.emplace_back().number = number;
    free_.push_back(number);
  }
  return executions_[free_.back()];
}

// Marks the record that spare() gave as in use, if the core has started a task in it.
NumberedExecution *IsolateExecutor::occupy(bool started) {
  if (!started) return nullptr;
  NumberedExecution &execution = executions_[free_.back()];
  free_.pop_back();
  has_started = true;
  return &execution;
}

NumberedExecution *IsolateExecutor::exchange(NumberedExecution *done, const plugin::Result &result,
                                             uint32_t load, Ask ask) {
  if (done) {
    keep_result(done->job(), done->span.part, result);
    // The record can be reused at once, since the core ends it before it starts the next.
    free_.push_back(done->number);
  }
  return occupy(Isolate::exchange(done, result.status, load, ask, spare()));
}

NumberedExecution *IsolateExecutor::help(Job &job, bool inside) {
  return occupy(Isolate::help(job, inside, spare()));
}

void IsolateExecutor::fail_all(const plugin::Blob *error) {
  for (NumberedExecution &execution : executions_) {
    if (!execution.task) continue;
    plugin::Blob *copy = error ? plugin::Blob::make(error->bytes()) : nullptr;
    exchange(&execution, {BOBBIN_KERNEL, {.blob = copy}}, 0, Ask::nothing);
  }
}

namespace {

IsolateExecutor &executor_of(Napi::Env env, const Client &client) {
  if (!client.isolate) misuse(env, "time to run isolated tasks");
  return *client.isolate;
}

// (pool, the slot to share with a pool thread, or -1 to add a slot): makes this thread run the
// pool's isolated tasks. Returns the slot, or a negated status.
double attach(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  if (client.isolate) misuse(info.Env(), "time to attach");
  const int64_t slot = integer(info.Env(), number(info[1]), -1, core::kMaxThreads, "slot");
  auto executor = std::make_unique<IsolateExecutor>(client);
  const int32_t index = executor->attach(static_cast<int32_t>(slot));
  if (index >= 0) client.isolate = std::move(executor);
  if (index >= 0 && slot >= 0) client.pool.adopt_thread(index);
  return index;
}

// (pool): undoes attach(), and fails the tasks that this thread is still running.
void detach(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  executor_of(info.Env(), client).detach();
  std::exchange(client.isolate, nullptr)->fail_all(nullptr);
}

// Describes an execution that has just started in the registers, or returns false if it is null.
// `serial` holds the stamp of the payload that JavaScript decoded last. Unless this job's is the
// same one, it is unpacked, and `size` says where it is.
bool hand_over(const NumberedExecution *execution, Registers &registers, Payloads &payloads,
               const Napi::Value &objects) {
  if (!execution) return false;
  const Job &job = execution->job();
  execution->describe(registers);
  const double serial = Payloads::serial(*job.payload);
  if (std::exchange(registers.serial, serial) == serial && serial != 0) return true;
  payloads.rewind();
  registers.size = payloads.unpack(*job.payload, objects);
  return true;
}

// (objects, the result's attachments): ends one execution and starts the next in a single call, and
// returns whether one has started. It reads `pool`, the load from `count`, an Isolate::Ask from
// `shape`, and `execution`, which is -1 if there is none to end. That execution's Ending is in
// `flags`, and its result is the first `size` outbound bytes, or nothing if `size` is negative.
bool exchange(Info info, Registers &registers, PoolTable &pools, Payloads &payloads) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(env, registers.pool);
  IsolateExecutor &executor = executor_of(env, client);
  const auto load = static_cast<uint32_t>(integer(env, registers.count, 0, INT32_MAX, "load"));
  const auto ask = static_cast<core::Isolate::Ask>(integer(env, registers.shape, 0, 2, "request"));
  if (registers.execution < 0)
    return hand_over(executor.exchange(nullptr, {}, load, ask), registers, payloads, info[0]);
  NumberedExecution &done = executor.at(env, registers.execution);
  const auto ending = static_cast<Ending>(integer(env, registers.flags, 0, 2, "ending"));
  const bool empty = registers.size < 0;
  // A task that runs only once returns its result in the memory that its arguments came in. Memory
  // that one thread allocates and another frees costs both of them more.
  Job &job = done.job();
  plugin::Blob **spare = job.limit() == 1 && !job.repeats ? &job.payload : nullptr;
  plugin::Blob *payload = empty ? nullptr : payloads.pack(registers.size, info[1], spare);
  const bool failed = ending == Ending::threw || (!empty && !payload);
  if (ending == Ending::last_repeat) client.pool.stop_repeating(job);
  const plugin::Result result{failed ? BOBBIN_KERNEL : BOBBIN_OK, {.blob = payload}};
  return hand_over(executor.exchange(&done, result, load, ask), registers, payloads, info[0]);
}

// (objects, job, whether the caller is one of the pool's tasks): starts a span of a job that this
// thread is blocked on, and returns whether it could.
bool take_isolated(Info info, Registers &registers, JobTable &jobs, Payloads &payloads) {
  Job &job = jobs.at(info[1]);
  if (!job.is_isolated()) misuse(info.Env(), "job");
  IsolateExecutor &executor = executor_of(info.Env(), *job.client);
  return hand_over(executor.help(job, boolean(info[2])), registers, payloads, info[0]);
}

// (pool, execution, ms): an isolated task begins to load its module, and may take that long without
// the time counting toward its timeout. With 0 it has finished loading.
void set_loading(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  NumberedExecution &execution = executor_of(info.Env(), client).at(info.Env(), number(info[1]));
  const int64_t ms = integer(info.Env(), number(info[2]), 0, INT32_MAX, "time");
  ms > 0 ? client.pool.start_loading(execution, core::duration(static_cast<double>(ms)))
         : client.pool.stop_loading(execution);
}

// (pool, slot): see Pool::has_awaited.
bool has_awaited(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  return client.pool.has_awaited(client.slot_at(info.Env(), number(info[1])));
}

}  // namespace

void export_isolate_executor(Exports &exports) {
  exports.add<attach>("attach");
  exports.add<detach>("detach");
  exports.add<exchange>("exchange");
  exports.add<take_isolated>("takeIsolated");
  exports.add<set_loading>("setLoading");
  exports.add<has_awaited>("hasAwaited");
}

}  // namespace bobbin::addon
