// Making and controlling groups. A function takes the group's id first, unless its comment says
// otherwise.
#include "addon/group_table.h"

#include "addon/exports.h"

namespace bobbin::addon {

int64_t GroupTable::make(Client &client, const core::GroupOptions &options) {
  Entry &entry = groups_[++last_id_];  // first, so that no group leaks if this throws
  entry = {client.pool.make_group(options), &client};
  if (entry.group) return last_id_;
  groups_.erase(last_id_);
  return -1;
}

void GroupTable::release(Info info) {
  const auto [group, client] = at(info[0]);
  groups_.erase(info[0].As<Napi::Number>().Int64Value());
  client->pool.release_group(*group);
}

void GroupTable::release_all(const Client &client) {
  std::erase_if(groups_, [&](const auto &entry) {
    if (entry.second.client == &client) client.pool.release_group(*entry.second.group);
    return entry.second.client == &client;
  });
}

GroupTable::Entry GroupTable::at(Napi::Env env, double id) const {
  const auto found = groups_.find(integer(env, id, 0, kMaxSafeInteger, "group"));
  if (found == groups_.end()) misuse(env, "group");
  return found->second;
}

namespace {

// (pool, parent or -1, limit, weight): returns the group's id, or -1 if it cannot be made.
double make_group(Info info, PoolTable &pools, GroupTable &groups) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(info[0]);
  const GroupTable::Entry parent =
      number(info[1]) < 0 ? GroupTable::Entry{nullptr, &client} : groups.at(info[1]);
  const double limit = number(info[2]);
  const double weight = number(info[3]);
  if (parent.client != &client || !core::is_weight(weight)) misuse(env, "group");
  const uint64_t most =
      limit > kMaxSafeInteger ? UINT64_MAX : integer(env, limit, 1, kMaxSafeInteger, "limit");
  return static_cast<double>(
      groups.make(client, {.parent = parent.group, .limit = most, .weight = weight}));
}

// (group, paused)
void pause_group(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  client->pool.set_paused(*group, boolean(info[1]));
}

// Cancels the tasks that a pause keeps back, for when nobody is left to resume the group.
void lift_pause(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  client->pool.lift_pause(*group);
}

// (group, whether a running task waits for it): boosts all its tasks, or stops doing so.
void want_group(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  client->pool.set_boosted(*group, boolean(info[1]));
}

// Returns how many tasks it has cancelled.
double cancel_group(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  return static_cast<double>(client->pool.cancel_all(*group));
}

// Returns how many of the group's tasks are queued, and how many are running.
Napi::Value group_counts(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  const bobbin_counts counts = client->pool.counts(*group);
  return list_of(info.Env(), std::array{counts.queued, counts.running});
}

// Runs one span of one of the group's kernels on this thread, and returns whether it could.
bool help_group(Info info, const GroupTable &groups) {
  const auto [group, client] = groups.at(info[0]);
  return client->pool.help(*group, 0);
}

// Returns the id of a watch that is reported when the group is idle.
double watch_group(Info info, const GroupTable &groups, WatchTable &watches) {
  const auto [group, client] = groups.at(info[0]);
  Watch &watch = watches.make(client);
  client->pool.watch(*group, watch);
  return watch.id;
}

// (pool, a closure's execution, the group that it waits for or -1). While a closure waits for a
// group, it does not count against the limits that it shares with that group. -1 ends the wait.
void release_permit(Info info, PoolTable &pools, const GroupTable &groups, Closures &closures) {
  Client &client = pools.at(info[0]);
  const core::Group *awaited = number(info[2]) < 0 ? nullptr : groups.at(info[2]).group;
  client.pool.release_permit(closures.at(info.Env(), client, number(info[1])), awaited);
}

// (job, a slot or -1 for all, the group or -1): the same for a job's executions on other threads.
void release_permits(Info info, JobTable &jobs, const GroupTable &groups) {
  const Job &job = jobs.at(info[0]);
  const double given = number(info[1]);
  const uint16_t slot = given < 0 ? Job::kNoSlot : job.client->slot_at(info.Env(), given);
  const core::Group *awaited = number(info[2]) < 0 ? nullptr : groups.at(info[2]).group;
  job.client->pool.release_permits(job, slot, awaited);
}

}  // namespace

void export_group_table(Exports &exports) {
  exports.add<make_group>("makeGroup");
  exports.add<&GroupTable::release>("releaseGroup");
  exports.add<pause_group>("pauseGroup");
  exports.add<lift_pause>("liftPause");
  exports.add<want_group>("wantGroup");
  exports.add<cancel_group>("cancelGroup");
  exports.add<group_counts>("groupCounts");
  exports.add<help_group>("helpGroup");
  exports.add<watch_group>("watchGroup");
  exports.add<release_permit>("releasePermit");
  exports.add<release_permits>("releasePermits");
}

}  // namespace bobbin::addon
