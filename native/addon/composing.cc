// Dependencies and groups. A function for a group takes its id first.
#include "addon/environment.h"

namespace bobbin::addon {

// (job, the job that it needs): returns whether that has taken the place of one of its holds.
bool Environment::depend(Info info) {
  Job &job = job_of(info);
  Job &needed = job_at(info.Env(), number(info[1]));
  return job.client->pool.depend(job, needed.client->pool, needed, lane_of(needed)) == BOBBIN_OK;
}

// (job, whether what it was held for has failed)
void Environment::open(Info info) {
  Job &job = job_of(info);
  job.client->pool.open(job, boolean(info[1]) ? BOBBIN_DEPENDENCY : BOBBIN_OK);
}

Environment::OwnGroup Environment::group_at(Napi::Env env, double id) {
  const auto found = groups_.find(integer(env, id, 0, kMaxSafeInteger, "group"));
  if (found == groups_.end()) misuse(env, "group");
  return found->second;
}

// (pool, parent or -1, limit, weight): returns its id, or -1 if there can be no more.
double Environment::make_group(Info info) {
  const Napi::Env env = info.Env();
  Client &client = client_of(info);
  const OwnGroup parent =
      number(info[1]) < 0 ? OwnGroup{nullptr, &client} : group_at(env, number(info[1]));
  const double limit = number(info[2]);
  const double weight = number(info[3]);
  if (parent.client != &client || !core::is_weight(weight)) misuse(env, "group");
  const uint64_t most =
      limit > kMaxSafeInteger ? UINT64_MAX : integer(env, limit, 1, kMaxSafeInteger, "limit");
  OwnGroup &made = groups_[++last_group_];
  made = {client.pool.make_group({.parent = parent.group, .limit = most, .weight = weight}),
          &client};
  if (made.group) return static_cast<double>(last_group_);
  groups_.erase(last_group_);
  return -1;
}

void Environment::release_group(Info info) {
  const auto [group, client] = group_of(info);
  groups_.erase(info[0].As<Napi::Number>().Int64Value());
  client->pool.release_group(*group);
}

void Environment::release_groups(const Client &client) {
  std::erase_if(groups_, [&](const auto &entry) {
    if (entry.second.client == &client) client.pool.release_group(*entry.second.group);
    return entry.second.client == &client;
  });
}

void Environment::pause_group(Info info) {
  const auto [group, client] = group_of(info);
  client->pool.set_paused(*group, boolean(info[1]));
}

void Environment::lift_pause(Info info) {
  const auto [group, client] = group_of(info);
  client->pool.lift_pause(*group);
}

void Environment::want_group(Info info) {
  const auto [group, client] = group_of(info);
  client->pool.set_wanted(*group, boolean(info[1]));
}

double Environment::cancel_group(Info info) {
  const auto [group, client] = group_of(info);
  return static_cast<double>(client->pool.cancel_all(*group));
}

// Its queued tasks, and its running ones.
Napi::Value Environment::group_counts(Info info) {
  const auto [group, client] = group_of(info);
  const bobbin_counts counts = client->pool.counts(*group);
  return list_of(info.Env(), std::array{counts.queued, counts.running});
}

// Runs one span of a kernel of the group's, if it can.
bool Environment::help_group(Info info) {
  const auto [group, client] = group_of(info);
  return client->pool.help(*group, 0);
}

double Environment::watch_group(Info info) {
  const auto [group, client] = group_of(info);
  MailedWatch &watch = make_watch(client);
  client->pool.watch(*group, watch);
  return watch.id;
}

// (pool, a closure's turn, the group that it waits for or -1)
void Environment::set_lending(Info info) {
  Client &client = client_of(info);
  const core::Group *to =
      number(info[2]) < 0 ? nullptr : group_at(info.Env(), number(info[2])).group;
  client.pool.set_lending(turn_at(info.Env(), client, true, number(info[1])), to);
}

}  // namespace bobbin::addon
