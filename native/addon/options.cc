// Starting and resizing a pool, and the terms of a task.
#include "addon/environment.h"

namespace bobbin::addon {
namespace {

core::Size read_size(const Napi::Object &size) {
  const Napi::Env env = size.Env();
  const int64_t min = integer(env, number(size["min"]), 0, core::kMaxThreads, "thread count");
  const int64_t max = integer(env, number(size["max"]), min, core::kMaxThreads, "thread count");
  return {static_cast<uint32_t>(min), static_cast<uint32_t>(max),
          core::duration(number(size["idleTimeout"]))};
}

os::Placement read_placement(const Napi::Object &given) {
  const Napi::Env env = given.Env();
  os::Placement placement;
  const auto cpus = given.Get("cpus").As<Napi::Array>();
  for (uint32_t i = 0; i < cpus.Length(); i++) {
    placement.cpus.set(
        integer(env, number(cpus[i]), 0, static_cast<int64_t>(placement.cpus.size()) - 1, "CPU"));
  }
  if (const Napi::Value niceness = given["osPriority"]; !niceness.IsUndefined()) {
    placement.niceness = static_cast<int>(integer(env, number(niceness), -20, 19, "niceness"));
  }
  return placement;
}

}  // namespace

// (pool, Settings of lib/pool/settings.ts, gated)
double Environment::start(Info info) {
  const Napi::Env env = info.Env();
  Client &client = client_of(info);
  const auto given = info[1].As<Napi::Object>();
  const std::string name = given.Get("name").As<Napi::String>();
  core::Options options;
  options.name = name;
  options.size = read_size(given.Get("size").As<Napi::Object>());
  options.concurrency = integer(env, number(given["concurrency"]), 1, INT32_MAX, "concurrency");
  options.spin_ms = number(given["spin"]);
  if (const double most = number(given["maxQueued"]); most <= kMaxSafeInteger) {
    options.max_queued = integer(env, most, 0, kMaxSafeInteger, "bound");
  }
  options.groups.rule = static_cast<int32_t>(
      integer(env, number(given["groupPolicy"]), 0, BOBBIN_GROUPS_STRICT, "policy"));
  options.lifo = boolean(given["lifo"]);
  options.aging = core::duration(number(given["aging"]));
  options.placement = read_placement(given);
  options.stack_bytes =
      integer(env, number(given["stackSize"]), core::kLeastStack, core::kMostStack, "stack size");
  options.gated = boolean(info[2]);
  if (!client.owns || client.started ||
      !(options.spin_ms >= 0 && options.spin_ms <= core::kMaxSpinMs)) {
    misuse(env, "start");
  }
  client.pool.caller_runs.store(boolean(given["callerRuns"]), core::relaxed);
  return client.start(options);
}

// (pool, size)
double Environment::resize(Info info) {
  return client_of(info).pool.resize(read_size(info[1].As<Napi::Object>()));
}

// (pool, slot, open)
bool Environment::set_open(Info info) {
  return client_of(info).pool.set_open(
      integer(info.Env(), number(info[1]), 0, core::kMaxThreads, "slot"), boolean(info[2]));
}

// (delay, every, timeout, queue timeout, key or -1, thread or -1, label, holds, group or -1), for
// the next submission.
void Environment::set_terms(Info info) {
  const int64_t key = integer(info.Env(), number(info[4]), -1, kMaxSafeInteger, "key");
  const int64_t thread = integer(info.Env(), number(info[5]), -1, core::kMaxThreads, "thread");
  label_ = info[6].As<Napi::String>();
  wishes_ = {
      .delay = core::duration(number(info[0])),
      .every = core::duration(number(info[1])),
      .timeout = core::duration(number(info[2])),
      .queue_timeout = core::duration(number(info[3])),
      .key = key < 0 ? std::nullopt : std::optional<uint64_t>(key),
      .thread = thread < 0 ? Job::kNoSlot : static_cast<uint16_t>(thread),
      .label = label_,
      .group = number(info[8]) < 0 ? nullptr : group_at(info.Env(), number(info[8])).group,
      .holds = static_cast<uint32_t>(integer(info.Env(), number(info[7]), 0, INT32_MAX, "holds"))};
}

Napi::Value Environment::cpus_of_numa_node(Info info) {
  const os::CpuSet set =
      os::cpus_of_numa_node(integer(info.Env(), number(info[0]), 0, INT32_MAX, "node"));
  std::vector<size_t> cpus;
  for (size_t cpu = 0; cpu < set.size(); cpu++) {
    if (set[cpu]) cpus.push_back(cpu);
  }
  return list_of(info.Env(), cpus);
}

}  // namespace bobbin::addon
