// Counts, statistics, listings and the trace. Each function takes the pool's id first.
#include <map>

#include "addon/exports.h"

namespace bobbin::addon {
namespace {

Napi::Object record(Napi::Env env, std::initializer_list<std::pair<const char *, double>> fields) {
  auto object = Napi::Object::New(env);
  for (const auto &[name, value] : fields) object.Set(name, value);
  return object;
}

double as_number(uint64_t count) { return static_cast<double>(count); }

Napi::Object summary(Napi::Env env, const bobbin_times &times) {
  return record(env, {{"count", as_number(times.count)},
                      {"total", times.total},
                      {"p50", times.p50},
                      {"p90", times.p90},
                      {"p99", times.p99},
                      {"max", times.max}});
}

template <class Field>
Napi::Array of_each_thread(Napi::Env env, core::Pool &pool, Field bobbin_thread::*field) {
  std::vector<Field> all;
  bobbin_thread thread{};
  for (uint32_t i = 0; pool.describe_thread(i, thread); i++) all.push_back(thread.*field);
  return list_of(env, all);
}

const char *kind_of(const core::Task &task) {
  if (task.work == &kClosureWork) return "closure";
  return task.work == &kIsolatedWork ? "isolated" : "kernel";
}

Napi::Value counts(Info info, PoolTable &pools) {
  const bobbin_counts now = pools.at(info[0]).pool.counts();
  auto counts = record(info.Env(), {{"queued", as_number(now.queued)},
                                    {"running", as_number(now.running)},
                                    {"deferred", as_number(now.withheld)},
                                    {"threads", now.threads}});
  counts.Set("paused", now.paused != 0);
  return counts;
}

// How many slots the pool has: those of its threads, and those that attached isolates have added.
double width(Info info, PoolTable &pools) { return pools.at(info[0]).pool.width(); }

double own_threads(Info info, PoolTable &pools) { return pools.at(info[0]).pool.own_threads(); }

Napi::Value thread_ids(Info info, PoolTable &pools) {
  return of_each_thread(info.Env(), pools.at(info[0]).pool, &bobbin_thread::id);
}

double start_timing(Info info, PoolTable &pools) { return pools.at(info[0]).pool.start_timing(); }

Napi::Value stats(Info info, PoolTable &pools) {
  const Napi::Env env = info.Env();
  core::Pool &pool = pools.at(info[0]).pool;
  std::map<int32_t, uint64_t> levels;
  const bobbin_stats now =
      pool.stats([&](int16_t priority, uint64_t parts) { levels[priority] += parts; });
  auto stats = record(env, {{"queued", as_number(now.queued)},
                            {"running", as_number(now.running)},
                            {"completed", as_number(now.completed)},
                            {"failed", as_number(now.failed)},
                            {"cancelled", as_number(now.cancelled)},
                            {"timedOut", as_number(now.timed_out)},
                            {"refused", as_number(now.refused)},
                            {"peakQueued", as_number(now.peak_queued)},
                            {"peakRunning", as_number(now.peak_running)},
                            {"timed", now.timed}});
  auto by_priority = Napi::Object::New(env);
  for (const auto &[priority, count] : levels)
    by_priority.Set(std::to_string(priority), as_number(count));
  stats.Set("queuedByPriority", by_priority);
  stats.Set("busy", of_each_thread(env, pool, &bobbin_thread::busy));
  stats.Set("wait", summary(env, now.wait));
  stats.Set("run", summary(env, now.run));
  return stats;
}

// What JavaScript needs to name a task's function. At most one member is set.
struct Function {
  const plugin::Kernel *kernel = nullptr;
  int64_t isolated = -1;  // see Payloads::function_of
  int64_t closure = -1;   // the id of its job, if that is the asking thread's
};

// A running isolated task is left out, since its isolate may be reusing the payload.
Function function_of(const core::Task &task, bool running, const Client &asker) {
  if (!is_job(*task.work)) return {};
  const Job &job = static_cast<const Job &>(task);
  if (job.is_kernel()) return {.kernel = &job.kernel()};
  if (job.is_closure()) return {.closure = job.client == &asker ? int64_t{job.id} : -1};
  return {.isolated = running ? -1 : int64_t{Payloads::function_of(*job.payload)}};
}

// (pool, whether to add `kernel`, `isolated` or `closure`, as in Function)
Napi::Value tasks(Info info, PoolTable &pools) {
  constexpr std::array kStates{"queued", "running", "delayed", "resting"};
  struct Entry {
    bobbin_task_info about;
    const char *kind;
    std::string label;
    Function function;
  };
  Client &client = pools.at(info[0]);
  const bool named = boolean(info[1]);
  std::vector<Entry> entries;
  client.pool.inspect([&](const core::Task &task, const core::Execution *execution) {
    const bobbin_task_info about = core::describe(task, execution);
    entries.push_back({about,
                       kind_of(task),
                       {about.label, about.label + about.label_length},
                       named ? function_of(task, execution != nullptr, client) : Function{}});
  });
  const Napi::Env env = info.Env();
  auto list = Napi::Array::New(env);
  for (uint32_t i = 0; const auto &[about, kind, label, function] : entries) {
    const Napi::HandleScope scope(env);
    auto task = record(env, {{"priority", about.priority}, {"count", as_number(about.count)}});
    task.Set("state", kStates[about.state]);
    task.Set("kind", kind);
    if (!label.empty()) task.Set("label", label);
    if (about.thread >= 0) task.Set("thread", static_cast<double>(about.thread));
    if (about.elapsed >= 0) task.Set("elapsed", about.elapsed);
    if (function.kernel) task.Set("kernel", function.kernel->name);
    if (function.isolated >= 0) task.Set("isolated", static_cast<double>(function.isolated));
    if (function.closure >= 0) task.Set("closure", static_cast<double>(function.closure));
    list.Set(i++, task);
  }
  return list;
}

// (pool, whether the execution is a closure's, execution): its task's label, or "".
Napi::Value label_of(Info info, PoolTable &pools, Closures &closures) {
  Client &client = pools.at(info[0]);
  const core::Execution &execution = execution_at(closures, client, info[1], info[2]);
  return Napi::String::New(info.Env(), std::string(client.pool.label_of(execution)));
}

// See Pool::Sleepers.
Napi::Value sleepers(Info info, PoolTable &pools) {
  const core::Pool::Sleepers now = pools.at(info[0]).pool.sleepers();
  auto sleepers = record(
      info.Env(), {{"threads", now.threads}, {"sleeps", now.sleeps}, {"unstopped", now.unstopped}});
  sleepers.Set("hasAlarms", now.has_alarms);
  return sleepers;
}

// (pool, path or "", name): returns undefined, or why the file cannot be made.
Napi::Value trace_to(Info info, PoolTable &pools) {
  std::string error = "there is no memory";
  const bool made = pools.at(info[0]).pool.trace_to(info[1].As<Napi::String>().Utf8Value(),
                                                    info[2].As<Napi::String>().Utf8Value(), error);
  return made ? info.Env().Undefined() : Napi::String::New(info.Env(), error);
}

// Returns whether the whole trace has been written.
bool flush_trace(Info info, PoolTable &pools) {
  const auto &trace = pools.at(info[0]).pool.trace;
  return !trace || trace->flush();
}

}  // namespace

void export_observing(Exports &exports) {
  exports.add<counts>("counts");
  exports.add<width>("width");
  exports.add<own_threads>("ownThreads");
  exports.add<thread_ids>("threadIds");
  exports.add<start_timing>("startTiming");
  exports.add<stats>("stats");
  exports.add<tasks>("tasks");
  exports.add<label_of>("labelOf");
  exports.add<sleepers>("sleepers");
  exports.add<trace_to>("traceTo");
  exports.add<flush_trace>("flushTrace");
}

}  // namespace bobbin::addon
