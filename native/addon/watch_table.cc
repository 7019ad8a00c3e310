#include "addon/watch_table.h"

#include "addon/exports.h"

namespace bobbin::addon {

Watch &WatchTable::make(Client *client) {
  do {
    last_id_++;
  } while (contains(last_id_) || is_reserved_(last_id_));
  Watch &watch = watches_[last_id_];
  watch.id = last_id_;
  watch.kind = Completion::Kind::watch;
  watch.queue = &queue_;
  watch.client = client;
  watch.notify = [](core::Watch &reached) {
    auto &self = static_cast<Watch &>(reached);
    self.queue->post(self);
  };
  if (client) client->jobs++;
  return watch;
}

void WatchTable::free(Watch &watch) {
  if (watch.client) watch.client->jobs--;
  if (watch.shared) watch.shared->release();
  const uint32_t id = watch.id;  // a copy, since erase() destroys the watch
  watches_.erase(id);
}

void WatchTable::unwatch(Info info) {
  const auto found = watches_.find(info[0].As<Napi::Number>().Uint32Value());
  if (found != watches_.end() && found->second.withdraw()) free(found->second);
}

void WatchTable::withdraw_all() {
  for (auto &[id, watch] : watches_) watch.withdraw();
}

void WatchTable::clear() {
  while (!watches_.empty()) free(watches_.begin()->second);
}

namespace {

// (pool, goal): returns the watch's id. For a snapshot it leaves the epoch in `count`.
double watch_pool(Info info, Registers &registers, PoolTable &pools, WatchTable &watches) {
  Client &client = pools.at(info[0]);
  const int64_t goal =
      integer(info.Env(), number(info[1]), 0, static_cast<int>(core::Goal::snapshot), "goal");
  Watch &watch = watches.make(&client);
  watch.goal = static_cast<core::Goal>(goal);
  client.pool.watch(watch);
  registers.count = static_cast<core::Watch &>(watch).epoch;
  return watch.id;
}

// (job): returns the id of a watch that is reported when the job starts, or ends without starting.
// A job may have only one.
double watch_start(Info info, JobTable &jobs, WatchTable &watches) {
  Job &job = jobs.at(info[0]);
  Watch &watch = watches.make(job.client);
  if (!job.client->pool.watch_start(job, local_executor_of(job), watch)) watch.notify(watch);
  return watch.id;
}

}  // namespace

void export_watch_table(Exports &exports) {
  exports.add<watch_pool>("watch");
  exports.add<watch_start>("watchStart");
  exports.add<&WatchTable::unwatch>("unwatch");
}

}  // namespace bobbin::addon
