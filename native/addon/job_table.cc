// What JavaScript does with a job that it has submitted: ask about it, help with it, boost it, or
// make it wait for another. A function takes the job's id first, unless its comment says otherwise.
#include "addon/job_table.h"

#include "addon/exports.h"

namespace bobbin::addon {

Job &JobTable::at(Napi::Env env, double id) {
  Job &job = slab_[static_cast<uint32_t>(integer(env, id, 0, int64_t{slab_.end()} - 1, "job"))];
  if (job.kind == Completion::Kind::free) misuse(env, "job");
  return job;
}

namespace {

// (pool, job or -1, ms): runs spans of that kernel, or of any, on this thread for about that long.
// Returns whether there was anything to run.
bool help(Info info, PoolTable &pools, JobTable &jobs) {
  Client &client = pools.at(info[0]);
  const double id = number(info[1]);
  Job *job = id < 0 ? nullptr : &jobs.at(info.Env(), id);
  if (job && (job->client != &client || !job->is_kernel())) misuse(info.Env(), "job");
  const double ms = number(info[2]);
  return client.pool.help(job, ms > 0 ? core::deadline_after(ms) : 0, true);
}

// Whether some of the job is queued, and kept from starting by a pause or a hold.
bool is_held_back(Info info, JobTable &jobs) {
  const Job &job = jobs.at(info[0]);
  return job.client->pool.is_held_back(job);
}

// How many parts have started. They start in order.
double started(Info info, JobTable &jobs) {
  return static_cast<double>(jobs.at(info[0]).claimed());
}

// Whether no part is left to start.
bool exhausted(Info info, JobTable &jobs) { return jobs.at(info[0]).exhausted(); }

bool ended(Info info, JobTable &jobs) { return jobs.at(info[0]).done.load(core::acquire); }

double priority(Info info, JobTable &jobs) { return jobs.at(info[0]).priority; }

// The status with which the parts that had not started were dropped, or 0.
double stopped(Info info, JobTable &jobs) {
  const Job &job = jobs.at(info[0]);
  return job.stopped() && !job.under_way() ? job.why_dropped() : BOBBIN_OK;
}

// The job that must run for this one to make progress: itself, or the first with its key. It is -1
// if that job is another thread's, or is deferred.
double next_needed(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  double id = -1;
  job.client->pool.with_first_of_key(job, [&](core::Task &task) {
    if (task.deferred && task.runners == 0) return;
    if (&task == &job || (is_job(*task.work) && static_cast<Job &>(task).client == job.client)) {
      id = static_cast<Job &>(task).id;
    }
  });
  return id;
}

// (job, whether the execution is a closure's, execution): whether the two have the same key.
bool shares_key(Info info, JobTable &jobs, Closures &closures) {
  const Job &job = jobs.at(info[0]);
  return job.client->pool.share_key(job,
                                    *execution_at(closures, *job.client, info[1], info[2]).task);
}

// (job, the slot that the waiting task yields to it or -1): says that a running task waits for the
// job. Returns whether that slot will take the job before any other.
bool boost(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  const double given = number(info[1]);
  const uint16_t slot = given < 0 ? Job::kNoSlot : job.client->slot_at(info.Env(), given);
  job.client->pool.boost(job, slot, local_executor_of(job));
  return job.forked && given >= 0;
}

void unboost(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  job.client->pool.unboost(job, local_executor_of(job));
}

// (job, the job that it needs): turns one of the job's holds into a dependency, and returns whether
// it could.
bool depend(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  Job &needed = jobs.at(info[1]);
  return job.client->pool.depend(job, needed.client->pool, needed, local_executor_of(needed)) ==
         BOBBIN_OK;
}

// (job, whether what it was held for has failed): takes one hold off the job, or fails it.
void open_hold(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  job.client->pool.open(job, boolean(info[1]) ? BOBBIN_DEPENDENCY : BOBBIN_OK);
}

// (pool, epoch): whether a job of that snapshot has ended and has not been reported yet.
bool has_unread(Info info, PoolTable &pools, JobTable &jobs) {
  const Client &client = pools.at(info[0]);
  const uint32_t epoch = info[1].As<Napi::Number>().Uint32Value();
  bool found = false;
  jobs.each([&](const Job &job) {
    found = found || (job.client == &client && job.done.load(core::acquire) &&
                      core::in_snapshot(job, epoch));
  });
  return found;
}

}  // namespace

void export_job_table(Exports &exports) {
  exports.set("maxParts", Log::kMaxParts);
  exports.add<help>("help");
  exports.add<is_held_back>("isHeldBack");
  exports.add<started>("started");
  exports.add<exhausted>("exhausted");
  exports.add<ended>("ended");
  exports.add<priority>("priority");
  exports.add<stopped>("stopped");
  exports.add<next_needed>("nextNeeded");
  exports.add<shares_key>("sharesKey");
  exports.add<boost>("boost");
  exports.add<unboost>("unboost");
  exports.add<depend>("depend");
  exports.add<open_hold>("open");
  exports.add<has_unread>("hasUnread");
}

}  // namespace bobbin::addon
