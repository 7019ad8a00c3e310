// What JavaScript does with a job that has not ended: ask after it, help with it, or run it.
#include "addon/environment.h"

namespace bobbin::addon {
namespace {

uint32_t slot_in(Napi::Env env, const Client &client, double slot) {
  const auto index = static_cast<uint32_t>(integer(env, slot, 0, core::kMaxThreads, "slot"));
  if (!client.has_slot(index)) misuse(env, "slot");
  return index;
}

core::Lane *lane_of(const Job &job) {
  return job.kind == Mail::Kind::closure ? job.client : nullptr;
}

}  // namespace

// (pool, job or -1, ms)
bool Environment::help(Info info) {
  Client &client = client_of(info);
  const double id = number(info[1]);
  Job *job = id < 0 ? nullptr : &job_at(info.Env(), id);
  if (job && (job->client != &client || !job->is_kernel())) misuse(info.Env(), "job");
  const double ms = number(info[2]);
  return client.pool.help(job, ms > 0 ? core::deadline_after(ms) : 0);
}

bool Environment::barred(Info info) {
  const Job &job = job_of(info);
  return job.client->pool.barred(job);
}

// Every part below this has started.
double Environment::started(Info info) { return static_cast<double>(job_of(info).claimed()); }

bool Environment::exhausted(Info info) { return job_of(info).exhausted(); }

double Environment::priority(Info info) { return job_of(info).priority; }

// Whether the parts from there on have been dropped.
bool Environment::stopped(Info info) {
  const Job &job = job_of(info);
  return job.stopped() && !job.under_way();
}

// (job, the slot that is given up for it or -1)
void Environment::expedite(Info info) {
  Job &job = job_of(info);
  const double given = number(info[1]);
  const uint16_t slot = given < 0 ? Job::kNoSlot : slot_in(info.Env(), *job.client, given);
  if (job.kind == Mail::Kind::closure) {
    job.client->expedite(job, slot);
  } else {
    job.client->pool.expedite(job, slot);
  }
}

void Environment::relent(Info info) {
  Job &job = job_of(info);
  job.client->pool.relent(job, lane_of(job));
}

void Environment::cancel(Info info) {
  Job &job = job_of(info);
  job.client->pool.cancel(job, lane_of(job));
}

void Environment::describe_span(const Job &job, const core::Span &span) {
  registers_->job = job.id;
  registers_->part = static_cast<double>(span.part);
  registers_->first = static_cast<double>(span.begin);
  registers_->end = static_cast<double>(span.end);
}

// Takes `pool`, `job` or -1, and `slot` as for Lane::take. Sets `job`, `slot`, `part`, `first`
// and `end` if a span has started.
bool Environment::take(Info info) {
  const Napi::Env env = info.Env();
  Registers &registers = *registers_;
  Client &client = client_at(env, registers.pool);
  Job *job = registers.job < 0 ? nullptr : &job_at(env, registers.job);
  if (job && (job->client != &client || job->kind != Mail::Kind::closure)) misuse(env, "job");
  const int64_t where = registers.slot < 0
                            ? integer(env, registers.slot, Client::kGuestSlot, -1, "slot")
                            : slot_in(env, client, registers.slot);
  const Client::Turn turn = client.take(job, static_cast<int32_t>(where));
  if (!turn.task) return false;
  describe_span(*static_cast<Job *>(turn.task), turn.span);
  registers.slot = turn.slot;
  return true;
}

// Takes `job`, `slot`, `count` (the span's length), `time` and `flags` (whether it failed). If the
// job has ended, its id is free and `flags` says why parts were dropped.
bool Environment::finish(Info info) {
  const Napi::Env env = info.Env();
  Registers &registers = *registers_;
  Job &job = job_at(env, registers.job);
  if (job.kind != Mail::Kind::closure || job.runners == 0) misuse(env, "job");
  const int64_t length = integer(env, registers.count, 0, 2 * kMaxSafeInteger, "count");
  const Client::Turn turn{&job, slot_in(env, *job.client, registers.slot), {0, 0, length}};
  const int64_t time = integer(env, registers.time * 1e6, 0, INT64_MAX / 2, "time");
  if (!job.client->finish(turn, registers.flags != 0, time)) return false;
  registers.flags = job.dropped.load(core::relaxed);
  free_job(job);
  return true;
}

// (pool, slot, suspended)
void Environment::set_suspended(Info info) {
  Client &client = client_of(info);
  const uint32_t slot = slot_in(info.Env(), client, number(info[1]));
  if (boolean(info[2])) {
    client.suspend(slot);
  } else {
    client.resume(slot);
  }
}

bool Environment::is_detached(Info info) {
  bool detached = false;
  napi_is_detached_arraybuffer(info.Env(), info[0], &detached);
  return detached;
}

}  // namespace bobbin::addon
