// What JavaScript does with a job that has not ended: ask after it, help with it, or run it.
#include "addon/environment.h"

namespace bobbin::addon {
namespace {

uint32_t slot_in(Napi::Env env, const Client &client, double slot) {
  const auto index = static_cast<uint32_t>(integer(env, slot, 0, core::kMaxThreads, "slot"));
  if (!client.has_slot(index)) misuse(env, "slot");
  return index;
}

}  // namespace

// (pool, job or -1, ms)
bool Environment::help(Info info) {
  Client &client = client_of(info);
  const double id = number(info[1]);
  Job *job = id < 0 ? nullptr : &job_at(info.Env(), id);
  if (job && (job->client != &client || !job->is_kernel())) misuse(info.Env(), "job");
  const double ms = number(info[2]);
  return client.pool.help(job, ms > 0 ? core::deadline_after(ms) : 0, true);
}

bool Environment::barred(Info info) {
  const Job &job = job_of(info);
  return job.client->pool.barred(job);
}

// Every part below this has started.
double Environment::started(Info info) { return static_cast<double>(job_of(info).claimed()); }

bool Environment::exhausted(Info info) { return job_of(info).exhausted(); }

bool Environment::ended(Info info) { return job_of(info).done.load(core::acquire); }

double Environment::priority(Info info) { return job_of(info).priority; }

// The status that the parts from there on have been dropped with, or 0.
double Environment::stopped(Info info) {
  const Job &job = job_of(info);
  return job.stopped() && !job.under_way() ? job.why_dropped() : BOBBIN_OK;
}

// The job that must run for this one to get on: itself, or the first of its key. It is -1 if that
// is another thread's, or is waiting for its time.
double Environment::next_needed(Info info) {
  Job &job = job_of(info);
  double id = -1;
  job.client->pool.with_first_of_key(job, [&](core::Task &task) {
    if (task.withheld && task.runners == 0) return;
    if (&task == &job || (is_job(*task.work) && static_cast<Job &>(task).client == job.client)) {
      id = static_cast<Job &>(task).id;
    }
  });
  return id;
}

// (job, whether the turn is a closure's, turn)
bool Environment::shares_key(Info info) {
  const Job &job = job_of(info);
  return job.client->pool.share_key(
      job, *turn_at(info.Env(), *job.client, boolean(info[1]), number(info[2])).task);
}

// (job, the slot that is given up for it or -1): returns whether it has first call on that slot.
bool Environment::expedite(Info info) {
  Job &job = job_of(info);
  const double given = number(info[1]);
  const uint16_t slot = given < 0 ? Job::kNoSlot : slot_in(info.Env(), *job.client, given);
  job.client->pool.expedite(job, slot, lane_of(job));
  return job.forked && given >= 0;
}

void Environment::relent(Info info) {
  Job &job = job_of(info);
  job.client->pool.relent(job, lane_of(job));
}

NumberedTurn &Environment::turn_at(Napi::Env env, Client &client, bool closure, double given) {
  const auto index = static_cast<uint32_t>(integer(env, given, 0, INT32_MAX, "turn"));
  NumberedTurn *turn = nullptr;
  if (closure && index < closure_turns_.end() && closure_turns_[index].host == &client) {
    turn = &closure_turns_[index];
  } else if (!closure && client.server) {
    turn = client.server->find(index);
  }
  if (!turn || !turn->task) misuse(env, "turn");
  return *turn;
}

void Environment::describe_turn(const NumberedTurn &turn) {
  registers_->turn = turn.number;
  registers_->slot = turn.slot;
  registers_->job = static_cast<const Job *>(turn.task)->id;
  registers_->part = static_cast<double>(turn.span.part);
  registers_->first = static_cast<double>(turn.span.begin);
  registers_->end = static_cast<double>(turn.span.end);
}

// Takes `pool`, `job` or -1, and `slot` as for Lane::take. Sets `turn`, `job`, `slot`, `part`,
// `first` and `end` if a span has started, and `flags` to whether another might.
bool Environment::take(Info info) {
  const Napi::Env env = info.Env();
  const Registers &registers = *registers_;
  Client &client = client_at(env, registers.pool);
  Job *job = registers.job < 0 ? nullptr : &job_at(env, registers.job);
  if (job && (job->client != &client || !job->is_closure())) misuse(env, "job");
  const int64_t where = registers.slot < 0
                            ? integer(env, registers.slot, Client::kGuestSlot, -1, "slot")
                            : slot_in(env, client, registers.slot);
  const uint32_t index = closure_turns_.take();
  NumberedTurn &turn = closure_turns_[index];
  turn.number = index;
  bool more = false;
  if (!client.take(job, static_cast<int32_t>(where), turn, more)) {
    closure_turns_.give(index);
    return false;
  }
  describe_turn(turn);
  registers_->flags = more ? 1 : 0;
  return true;
}

// Takes `pool`, `turn`, and an Ending in `flags`. Leaves the job's `dropped` there. If the job has
// ended, its id is free.
bool Environment::finish(Info info) {
  const Napi::Env env = info.Env();
  Registers &registers = *registers_;
  Client &client = client_at(env, registers.pool);
  NumberedTurn &turn = turn_at(env, client, true, registers.turn);
  Job &job = *static_cast<Job *>(turn.task);
  const auto ending = static_cast<Ending>(integer(env, registers.flags, 0, 2, "ending"));
  if (ending == Ending::last_repeat) client.pool.stop_repeating(job);
  const bool ended = client.finish(turn, ending == Ending::threw);
  closure_turns_.give(turn.number);
  registers.flags = job.dropped.load(core::relaxed);
  if (ended) free_job(job);
  return ended;
}

// (pool, turn, suspended)
void Environment::set_suspended(Info info) {
  Client &client = client_of(info);
  client.set_suspended(turn_at(info.Env(), client, true, number(info[1])), boolean(info[2]));
}

bool Environment::is_detached(Info info) {
  bool detached = false;
  napi_is_detached_arraybuffer(info.Env(), info[0], &detached);
  return detached;
}

}  // namespace bobbin::addon
