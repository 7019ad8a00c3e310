#pragma once

#include <bobbin/pool.h>

#include <mutex>
#include <span>

#include "c_api/records.h"
#include "core/policy/trace.h"
#include "core/pool.h"

namespace bobbin::c_api {

// What a bobbin_pool points to.
struct Handle final : bobbin_pool, core::Pool {
  enum class Owner : uint8_t {
    program,     // bobbin_pool_create made it
    javascript,  // C may use it, but not pause, purge, reset or close it
  };

  // A pool with no threads yet and one reference, or null if memory has run out.
  static Handle *make(const core::Memory &memory, Owner owner);

  static Handle &of(bobbin_pool *pool) { return *static_cast<Handle *>(pool); }

  void retain() { references.fetch_add(1, core::relaxed); }
  void release();

  // Blocks until no task is running, and stops the threads. It leaves the pool held.
  core::Status stop_threads(bool for_good);

  // Traces to `path`, or to nothing if that is empty. A trace to that path goes on. Returns false,
  // with the cause, if the file cannot be made. One caller at a time, as for end_trace().
  bool trace_to(std::string_view path, std::string_view name, std::string &error);
  // Returns whether all of it was written.
  bool end_trace();

  std::unique_ptr<core::Trace> trace;
  core::Atomic<bool> caller_runs{false};  // when the queue is full
  Records records{memory()};
  core::Atomic<uint64_t> references{
      1};              // the owner's, and each future's, group's, edge's and lent thread's
  core::Lock control;  // one reset or close at a time

 private:
  Handle(const core::Memory &memory, const bobbin_pool_api &table)
      : bobbin_pool{&table}, core::Pool(memory) {}

  void retain_pool() override { retain(); }
  void release_pool() override { release(); }
};

// The functions of the table that deal with work.
int submit(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future);
int run(bobbin_pool *handle, const bobbin_work *work);
int future_wait(bobbin_future *future, const double *ms);
void future_release(bobbin_future *future);
int submit_when_room(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future,
                     const double *ms);

// How a submission meets a full queue. With neither, it is as the pool's options say.
struct Insistence {
  bool forced = false;
  std::optional<core::Nanos> wait_until = std::nullopt;
};

int submit_with(Handle &pool, const bobbin_work *work, bobbin_future **future,
                const Insistence &insistence);

// Those that are service controls.
int broadcast(bobbin_pool *handle, bobbin_task_fn *task, void *user);
int future_cancel(bobbin_future *future);
int cancel_all(bobbin_pool *pool, uint64_t *cancelled);
int task_cancelled(bobbin_pool *pool);
int stop_repeating(bobbin_pool *pool);
int wait_snapshot(bobbin_pool *pool);
int resize(bobbin_pool *pool, uint32_t min, uint32_t max, double idle_timeout);
int serve(bobbin_pool *handle);
int stats(bobbin_pool *pool, bobbin_stats *out);
int tasks(bobbin_pool *pool, bobbin_visit_fn *visit, void *user);

// And those that compose work.
int run_both(bobbin_pool *pool, bobbin_task_fn *first, void *first_user, bobbin_task_fn *second,
             void *second_user);
int group_create(bobbin_pool *pool, const bobbin_group_options *sized, bobbin_group **group);
void group_release(bobbin_group *group);
int group_wait(bobbin_group *group, const double *ms);
int group_set_paused(bobbin_group *group, int paused);
int group_cancel_all(bobbin_group *group, uint64_t *cancelled);
int group_counts(bobbin_group *group, bobbin_counts *out);

// Waits for the work and releases its future. Even if the wait fails, it never runs after this.
int see_through(bobbin_future *future);

// What a bobbin_terms asks for.
struct Request : core::TaskOptions {
  std::span<bobbin_future *const> after;
};

// Each returns false if what it reads is not valid.
bool read_options(const bobbin_pool_options *sized, bobbin_pool_options &given,
                  core::Options &options);
bool read_size(int64_t min, int64_t max, double idle, core::Size &size);
bool read_terms(const bobbin_terms *sized, const bobbin_pool &pool, Request &request);

// Runs work on the calling thread, part after part, with no pool.
int run_serially(const bobbin_work &work);

// False if `ms` is negative or NaN.
inline bool read_deadline(const double *ms, core::Nanos &deadline) {
  if (ms && !(*ms >= 0)) return false;
  deadline = ms ? core::deadline_after(*ms) : core::kNever;
  return true;
}

}  // namespace bobbin::c_api
