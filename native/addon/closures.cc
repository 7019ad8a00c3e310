#include "addon/closures.h"

#include "addon/exports.h"

namespace bobbin::addon {

NumberedExecution *Closures::start(Client &client, Job *job, int32_t where, bool &more) {
  const uint32_t number = slab_.take();
  NumberedExecution &execution = slab_[number];
  execution.number = number;
  if (client.take(job, where, execution, more)) return &execution;
  slab_.give(number);
  return nullptr;
}

bool Closures::finish(Client &client, NumberedExecution &execution, bool failed) {
  const bool ended = client.finish(execution, failed);
  slab_.give(execution.number);
  return ended;
}

NumberedExecution &Closures::at(Napi::Env env, const Client &client, double number) {
  const auto index = static_cast<uint32_t>(integer(env, number, 0, INT32_MAX, "execution"));
  if (index >= slab_.end() || slab_[index].executor != &client || !slab_[index].task)
    misuse(env, "execution");
  return slab_[index];
}

NumberedExecution &execution_at(Closures &closures, const Client &client,
                                const Napi::Value &is_closure, const Napi::Value &execution) {
  const Napi::Env env = execution.Env();
  if (boolean(is_closure)) return closures.at(env, client, number(execution));
  if (!client.isolate) misuse(env, "execution");
  return client.isolate->at(env, number(execution));
}

namespace {

// Reads `pool`, `job` or -1, and `slot`, which are as for LocalExecutor::take(). Returns whether a
// span has started. If so, it is described in the registers, and `flags` says whether it is worth
// asking for another.
bool take(Info info, Registers &registers, PoolTable &pools, JobTable &jobs, Closures &closures) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(env, registers.pool);
  Job *job = registers.job < 0 ? nullptr : &jobs.at(env, registers.job);
  if (job && (job->client != &client || !job->is_closure())) misuse(env, "job");
  const int64_t where = registers.slot < 0
                            ? integer(env, registers.slot, Client::kGuestSlot, -1, "slot")
                            : client.slot_at(env, registers.slot);
  bool more = false;
  const NumberedExecution *execution =
      closures.start(client, job, static_cast<int32_t>(where), more);
  if (!execution) return false;
  execution->describe(registers);
  registers.flags = more ? 1 : 0;
  return true;
}

// Reads `pool`, `execution`, and an Ending from `flags`, where it leaves the job's Task::dropped.
// Returns whether the job has ended, in which case its id is free.
bool finish(Info info, Registers &registers, PoolTable &pools, JobTable &jobs, Closures &closures) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(env, registers.pool);
  NumberedExecution &execution = closures.at(env, client, registers.execution);
  Job &job = execution.job();
  const auto ending = static_cast<Ending>(integer(env, registers.flags, 0, 2, "ending"));
  if (ending == Ending::last_repeat) client.pool.stop_repeating(job);
  const bool ended = closures.finish(client, execution, ending == Ending::threw);
  registers.flags = job.dropped.load(core::relaxed);
  if (ended) jobs.free(job);
  return ended;
}

// (pool, execution, suspended). A closure must give up its slot while it awaits other work of the
// pool, or that work might never start. Only JavaScript can tell when it does.
void set_suspended(Info info, PoolTable &pools, Closures &closures) {
  Client &client = pools.at(info[0]);
  client.set_suspended(closures.at(info.Env(), client, number(info[1])), boolean(info[2]));
}

}  // namespace

void export_closures(Exports &exports) {
  exports.add<take>("take");
  exports.add<finish>("finish");
  exports.add<set_suspended>("setSuspended");
}

}  // namespace bobbin::addon
