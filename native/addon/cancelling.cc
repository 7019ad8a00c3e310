// Cancelling tasks, and finding the running ones that have been asked to stop.
#include "addon/exports.h"

namespace bobbin::addon {
namespace {

// (job): drops the parts that have not started.
void drop(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  job.client->pool.drop(job, local_executor_of(job));
}

// (job): also asks the running parts to stop. Returns false if the job has ended, or has been asked
// already.
bool cancel(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  return job.client->pool.cancel(job, local_executor_of(job));
}

// (job): cancels it only if none of it has started, and returns whether it did.
bool withdraw(Info info, JobTable &jobs) {
  Job &job = jobs.at(info[0]);
  return job.client->pool.withdraw(job, local_executor_of(job));
}

// (pool): drops every queued task, and returns how many there were.
double purge(Info info, PoolTable &pools) {
  return static_cast<double>(pools.at(info[0]).pool.purge());
}

// (pool): also asks every running task to stop, and counts those too.
double cancel_all(Info info, PoolTable &pools) {
  return static_cast<double>(pools.at(info[0]).pool.cancel_all());
}

// (pool, status, slot or -1 for all): drops isolated tasks for which there is no isolate.
void drop_isolated(Info info, PoolTable &pools) {
  const int64_t why = integer(info.Env(), number(info[1]), 1, BOBBIN_LIMIT, "status");
  const int64_t slot = integer(info.Env(), number(info[2]), -1, core::kMaxThreads, "slot");
  pools.at(info[0]).pool.drop_isolated(static_cast<core::Status>(why),
                                       slot < 0 ? Job::kNoSlot : slot);
}

// (pool, whether the execution is a closure's, execution): returns the status with which its task
// was asked to stop, or 0.
double cancel_requested(Info info, PoolTable &pools, Closures &closures) {
  const Job &job = execution_at(closures, pools.at(info[0]), info[1], info[2]).job();
  return job.cancel_requested() ? job.why_dropped() : BOBBIN_OK;
}

// (pool): lists the running isolated tasks, and this thread's running closures, that have been
// asked to stop. Each gives three numbers: the isolate's thread or -1 for a closure, the execution,
// and how many milliseconds ago it was asked.
Napi::Value cancel_requests(Info info, PoolTable &pools) {
  Client &client = pools.at(info[0]);
  std::vector<double> found;
  client.pool.inspect_executions([&](const core::Execution &execution) {
    if (execution.cancel_requested_at == 0 || !execution.executor) return;
    if (execution.closure && execution.executor != &client) return;
    const double thread =
        execution.closure ? -1.0 : static_cast<const IsolateExecutor *>(execution.executor)->peer;
    const double number = static_cast<const NumberedExecution &>(execution).number;
    const double ago = core::milliseconds(os::now() - execution.cancel_requested_at);
    found.insert(found.end(), {thread, number, ago});
  });
  return list_of(info.Env(), found);
}

}  // namespace

void export_cancelling(Exports &exports) {
  exports.add<drop>("drop");
  exports.add<cancel>("cancel");
  exports.add<withdraw>("withdraw");
  exports.add<purge>("purge");
  exports.add<cancel_all>("cancelAll");
  exports.add<drop_isolated>("dropIsolated");
  exports.add<cancel_requested>("cancelRequested");
  exports.add<cancel_requests>("cancelRequests");
}

}  // namespace bobbin::addon
