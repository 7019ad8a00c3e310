// Counts, statistics, listings and the trace. Each function takes the pool's id first.
#include <map>

#include "addon/environment.h"

namespace bobbin::addon {
namespace {

Napi::Object record(Napi::Env env, std::initializer_list<std::pair<const char *, double>> fields) {
  auto object = Napi::Object::New(env);
  for (const auto &[name, value] : fields) object.Set(name, value);
  return object;
}

double exact(uint64_t count) { return static_cast<double>(count); }

Napi::Object summary(Napi::Env env, const bobbin_times &times) {
  return record(env, {{"count", exact(times.count)},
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

}  // namespace

Napi::Value Environment::counts(Info info) {
  const bobbin_counts now = client_of(info).pool.counts();
  auto counts = record(info.Env(), {{"queued", exact(now.queued)},
                                    {"running", exact(now.running)},
                                    {"deferred", exact(now.withheld)},
                                    {"threads", now.threads}});
  counts.Set("paused", now.paused != 0);
  return counts;
}

double Environment::width(Info info) { return client_of(info).pool.width(); }

double Environment::own_threads(Info info) { return client_of(info).pool.own_threads(); }

Napi::Value Environment::thread_ids(Info info) {
  return of_each_thread(info.Env(), client_of(info).pool, &bobbin_thread::id);
}

double Environment::start_timing(Info info) { return client_of(info).pool.start_timing(); }

Napi::Value Environment::stats(Info info) {
  const Napi::Env env = info.Env();
  core::Pool &pool = client_of(info).pool;
  std::map<int32_t, uint64_t> levels;
  pool.inspect([&](const core::Task &task, const core::Turn *turn) {
    if (!turn && !task.under_way() && !(task.terms && task.terms->resting))
      levels[task.priority] += task.parts() - task.claimed();
  });
  const bobbin_stats now = pool.stats();
  auto stats = record(env, {{"queued", exact(now.queued)},
                            {"running", exact(now.running)},
                            {"completed", exact(now.completed)},
                            {"failed", exact(now.failed)},
                            {"cancelled", exact(now.cancelled)},
                            {"timedOut", exact(now.timed_out)},
                            {"refused", exact(now.refused)},
                            {"peakQueued", exact(now.peak_queued)},
                            {"peakRunning", exact(now.peak_running)},
                            {"timed", now.timed}});
  auto by_priority = Napi::Object::New(env);
  for (const auto &[priority, count] : levels)
    by_priority.Set(std::to_string(priority), exact(count));
  stats.Set("queuedByPriority", by_priority);
  stats.Set("busy", of_each_thread(env, pool, &bobbin_thread::busy));
  stats.Set("wait", summary(env, now.wait));
  stats.Set("run", summary(env, now.run));
  return stats;
}

Napi::Value Environment::tasks(Info info) {
  constexpr std::array kStates{"queued", "running", "delayed", "resting"};
  struct Entry {
    bobbin_task_info about;
    const char *kind;
    std::string label;
  };
  std::vector<Entry> entries;
  client_of(info).pool.inspect([&](const core::Task &task, const core::Turn *turn) {
    const bobbin_task_info about = core::Pool::describe(task, turn);
    entries.push_back({about, kind_of(task), {about.label, about.label + about.label_length}});
  });
  const Napi::Env env = info.Env();
  auto list = Napi::Array::New(env);
  for (uint32_t i = 0; const auto &[about, kind, label] : entries) {
    const Napi::HandleScope scope(env);
    auto task = record(env, {{"priority", about.priority}, {"count", exact(about.count)}});
    task.Set("state", kStates[about.state]);
    task.Set("kind", kind);
    if (!label.empty()) task.Set("label", label);
    if (about.thread >= 0) task.Set("thread", static_cast<double>(about.thread));
    if (about.elapsed >= 0) task.Set("elapsed", about.elapsed);
    list.Set(i++, task);
  }
  return list;
}

// (pool, path or "", name): returns why the file cannot be made, if it cannot.
Napi::Value Environment::trace_to(Info info) {
  std::string error = "there is no memory";
  const bool made = client_of(info).pool.trace_to(info[1].As<Napi::String>().Utf8Value(),
                                                  info[2].As<Napi::String>().Utf8Value(), error);
  return made ? info.Env().Undefined() : Napi::String::New(info.Env(), error);
}

// Returns whether all of it has been written.
bool Environment::flush_trace(Info info) {
  const auto &trace = client_of(info).pool.trace;
  return !trace || trace->flush();
}

}  // namespace bobbin::addon
