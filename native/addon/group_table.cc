// Making and controlling groups. A function takes the group's id first, unless its comment says
// otherwise.
#include "addon/group_table.h"

#include <cmath>

#include "addon/exports.h"

namespace bobbin::addon {

namespace {

GroupInfo *info_of(const core::Group &group) { return static_cast<GroupInfo *>(group.user); }

void release_entry(const GroupTable::Entry &entry) {
  core::Pool &pool = entry.client->pool;
  entry.adopted ? pool.return_group(*entry.group) : pool.release_group(*entry.group);
}

}  // namespace

int64_t GroupTable::make(Client &client, core::GroupOptions options,
                         std::optional<std::string> name) {
  static core::Atomic<int64_t> next_id{1};
  const int64_t id = next_id.fetch_add(1, core::relaxed);
  // These two come first, so that no group leaks if one throws.
  std::unique_ptr<GroupInfo> info(name ? new GroupInfo{id, std::move(*name)} : nullptr);
  Entry &entry = groups_[id];
  options.user = info.get();
  options.destroy_user = [](void *user) { delete static_cast<GroupInfo *>(user); };
  entry = {client.pool.make_group(options), &client};
  if (!entry.group) {
    groups_.erase(id);
    return -1;
  }
  std::ignore = info.release();
  return id;
}

void GroupTable::adopt(Client &client, core::Group &group) {
  if (groups_.try_emplace(info_of(group)->id, Entry{&group, &client, true}).second)
    client.pool.borrow_group(group);
}

void GroupTable::release(Info info) {
  const Entry entry = at(info[0]);
  groups_.erase(info[0].As<Napi::Number>().Int64Value());
  release_entry(entry);
}

void GroupTable::release_all(const Client &client) {
  std::erase_if(groups_, [&](const auto &entry) {
    if (entry.second.client == &client) release_entry(entry.second);
    return entry.second.client == &client;
  });
}

GroupTable::Entry GroupTable::at(Napi::Env env, double id) const {
  const auto found = groups_.find(integer(env, id, 0, kMaxSafeInteger, "group"));
  if (found == groups_.end()) misuse(env, "group");
  return found->second;
}

namespace {

// (pool, parent or -1, limit, weight, a TaskGroup's name): returns the group's id, or -1 if it
// cannot be made.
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
  std::optional<std::string> name;
  if (info[4].IsString()) name = info[4].As<Napi::String>();
  return static_cast<double>(groups.make(
      client, {.parent = parent.group, .limit = most, .weight = weight}, std::move(name)));
}

// The TaskGroups that an isolated task is in, outermost first.
std::vector<core::Group *> path_of(Client &client, const Napi::Value &execution) {
  if (!client.isolate) misuse(execution.Env(), "execution");
  core::Group *group = client.pool.group_of(client.isolate->at(execution.Env(), number(execution)));
  std::vector<core::Group *> path;
  for (; group && info_of(*group); group = group->parent) path.insert(path.begin(), group);
  return path;
}

// (pool, an isolated task's execution): returns the ids of those groups.
Napi::Value groups_of(Info info, PoolTable &pools) {
  std::vector<int64_t> ids;
  for (const core::Group *group : path_of(pools.at(info[0]), info[1]))
    ids.push_back(info_of(*group)->id);
  return list_of(info.Env(), ids);
}

// (pool, execution, an index into those ids): adds that group to this thread's, and describes it.
Napi::Value adopt_group(Info info, PoolTable &pools, GroupTable &groups) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(info[0]);
  const auto path = path_of(client, info[1]);
  core::Group &group = *path[integer(env, number(info[2]), 0, std::ssize(path) - 1, "depth")];
  groups.adopt(client, group);
  auto described = Napi::Object::New(env);
  described.Set("name", info_of(group)->name);
  described.Set("limit", group.limit == UINT64_MAX ? HUGE_VAL : static_cast<double>(group.limit));
  described.Set("weight", group.weight);
  return described;
}

bool group_paused(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  return client->pool.paused(*group);
}

// The pool lock orders these two. The maker cancels the group's tasks after it has set the flag,
// and another thread looks at the flag after it has submitted one.
void abort_group(Info info, const GroupTable &groups) {
  if (GroupInfo *shared = info_of(*groups.at(info[0]).group))
    shared->aborted.store(true, core::relaxed);
}

bool group_aborted(Info info, const GroupTable &groups) {
  for (const core::Group *at = groups.at(info[0]).group; at && info_of(*at); at = at->parent)
    if (info_of(*at)->aborted.load(core::relaxed)) return true;
  return false;
}

// (group, paused)
void pause_group(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  client->pool.set_paused(*group, boolean(info[1]));
}

// Cancels the tasks that a pause keeps back, for when nobody is left to resume the group.
void lift_pause(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  client->pool.lift_pause(*group);
}

// (group, whether a running task waits for it): boosts all its tasks, or stops doing so.
void want_group(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  client->pool.set_boosted(*group, boolean(info[1]));
}

// Returns how many tasks it has cancelled.
double cancel_group(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  return static_cast<double>(client->pool.cancel_all(*group));
}

// Returns how many of the group's tasks are queued, and how many are running.
Napi::Value group_counts(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  const bobbin_counts counts = client->pool.counts(*group);
  return list_of(info.Env(), std::array{counts.queued, counts.running});
}

// Runs one span of one of the group's kernels on this thread, and returns whether it could.
bool help_group(Info info, const GroupTable &groups) {
  const auto [group, client, adopted] = groups.at(info[0]);
  return client->pool.help(*group, 0);
}

// Returns the id of a watch that is reported when the group is idle.
double watch_group(Info info, const GroupTable &groups, WatchTable &watches) {
  const auto [group, client, adopted] = groups.at(info[0]);
  Watch &watch = watches.make(client);
  client->pool.watch(*group, watch);
  return watch.id;
}

// (pool, whether the execution is a closure's, execution, the group that it waits for or -1). While
// a task waits for a group, it does not count against the limits that it shares with that group. -1
// ends the wait.
void release_permit(Info info, PoolTable &pools, const GroupTable &groups, Closures &closures) {
  Client &client = pools.at(info[0]);
  const core::Group *awaited = number(info[3]) < 0 ? nullptr : groups.at(info[3]).group;
  client.pool.release_permit(execution_at(closures, client, info[1], info[2]), awaited);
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
  exports.add<groups_of>("groupsOf");
  exports.add<adopt_group>("adoptGroup");
  exports.add<group_paused>("groupPaused");
  exports.add<abort_group>("abortGroup");
  exports.add<group_aborted>("groupAborted");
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
