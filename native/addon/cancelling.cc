// Cancelling, and finding the running tasks that have been told to stop.
#include "addon/environment.h"

namespace bobbin::addon {

void Environment::drop(Info info) {
  Job &job = job_of(info);
  job.client->pool.drop(job, lane_of(job));
}

bool Environment::cancel(Info info) {
  Job &job = job_of(info);
  return job.client->pool.cancel(job, lane_of(job));
}

double Environment::purge(Info info) { return static_cast<double>(client_of(info).pool.purge()); }

double Environment::cancel_all(Info info) {
  return static_cast<double>(client_of(info).pool.cancel_all());
}

// (pool, status, slot or -1)
void Environment::drop_isolated(Info info) {
  const int64_t why = integer(info.Env(), number(info[1]), 1, BOBBIN_LIMIT, "status");
  const int64_t slot = integer(info.Env(), number(info[2]), -1, core::kMaxThreads, "slot");
  client_of(info).pool.drop_isolated(static_cast<core::Status>(why),
                                     slot < 0 ? Job::kNoSlot : slot);
}

// (pool, whether the turn is a closure's, turn): the status that it was told to stop with, or 0.
double Environment::told(Info info) {
  const core::Task &task =
      *turn_at(info.Env(), client_of(info), boolean(info[1]), number(info[2])).task;
  return task.told() ? task.why_dropped() : BOBBIN_OK;
}

// For each isolated task that has been told, and each such closure of this thread's: the isolate's
// thread or -1, the turn, and how many milliseconds ago.
Napi::Value Environment::told_turns(Info info) {
  Client &client = client_of(info);
  std::vector<double> found;
  client.pool.inspect_turns([&](const core::Turn &turn) {
    if (turn.told == 0 || !turn.host || (turn.closure && turn.host != &client)) return;
    found.insert(found.end(), {turn.closure ? -1.0 : static_cast<const Server *>(turn.host)->peer,
                               static_cast<double>(static_cast<const NumberedTurn &>(turn).number),
                               core::milliseconds(os::now() - turn.told)});
  });
  return list_of(info.Env(), found);
}

}  // namespace bobbin::addon
