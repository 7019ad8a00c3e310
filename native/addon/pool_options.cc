// Starting and resizing a pool, and the limits and defaults of a pool's options.
#include "addon/exports.h"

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
  placement.spread = boolean(given["spread"]);
  if (const Napi::Value niceness = given["osPriority"]; !niceness.IsUndefined()) {
    placement.niceness = static_cast<int>(integer(env, number(niceness), -20, 19, "niceness"));
  }
  return placement;
}

// (pool, NativeSettings of lib/binding/addon.ts, Options::gated): starts the threads, and returns
// a status.
double start(Info info, PoolTable &pools) {
  const Napi::Env env = info.Env();
  Client &client = pools.at(info[0]);
  const auto given = info[1].As<Napi::Object>();
  const std::string name = given.Get("name").As<Napi::String>();
  core::Options options;
  options.name = name;
  options.size = read_size(given.Get("size").As<Napi::Object>());
  options.concurrency = integer(env, number(given["concurrency"]), 1, INT32_MAX, "concurrency");
  options.spin_ms = number(given["spin"]);
  options.spin_grows = boolean(given["spinGrows"]);
  if (const double most = number(given["maxQueued"]); most <= kMaxSafeInteger) {
    options.max_queued = integer(env, most, 0, kMaxSafeInteger, "bound");
  }
  options.groups.rule = static_cast<int32_t>(
      integer(env, number(given["groupPolicy"]), 0, BOBBIN_GROUPS_ADAPTIVE, "policy"));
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

// (pool, size): returns a status.
double resize(Info info, PoolTable &pools) {
  return pools.at(info[0]).pool.resize(read_size(info[1].As<Napi::Object>()));
}

// (pool, slot, open): opens or closes a slot of a gated pool. Returns false if it cannot be closed.
bool set_open(Info info, PoolTable &pools) {
  return pools.at(info[0]).pool.set_open(
      integer(info.Env(), number(info[1]), 0, core::kMaxThreads, "slot"), boolean(info[2]));
}

double default_thread_count(Info /*info*/) { return core::default_thread_count(); }

// (node)
Napi::Value cpus_of_numa_node(Info info) {
  const os::CpuSet set =
      os::cpus_of_numa_node(integer(info.Env(), number(info[0]), 0, INT32_MAX, "node"));
  std::vector<size_t> cpus;
  for (size_t cpu = 0; cpu < set.size(); cpu++) {
    if (set[cpu]) cpus.push_back(cpu);
  }
  return list_of(info.Env(), cpus);
}

}  // namespace

void export_pool_options(Exports &exports) {
  exports.set("maxThreads", core::kMaxThreads);
  exports.set("defaultSpin", core::kDefaultSpinMs);
  exports.set("maxSpin", core::kMaxSpinMs);
  exports.set("defaultIdleTimeout", core::kDefaultIdleMs);
  exports.set("maxCpus", os::CpuSet{}.size());
  exports.set("stackSizes", list_of(exports.env(), std::array{core::kLeastStack, os::kDefaultStack,
                                                              core::kMostStack}));
  exports.add<start>("start");
  exports.add<resize>("resize");
  exports.add<set_open>("setOpen");
  exports.add<default_thread_count>("defaultThreadCount");
  exports.add<cpus_of_numa_node>("cpusOfNumaNode");
}

}  // namespace bobbin::addon
