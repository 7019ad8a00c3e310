// Making, controlling and ending a pool from C.
#include "c_api/handle.h"

#include "c_api/sized.h"

namespace bobbin::c_api {
namespace {

using core::Goal;
using core::Status;

constexpr auto of = Handle::of;

Status open_trace(Handle &pool, const bobbin_pool_options &given, const core::Options &options) {
  std::string error;
  if (pool.trace_to(given.trace ? given.trace : "", options.name, error)) return BOBBIN_OK;
  return error.empty() ? BOBBIN_LIMIT : BOBBIN_INVALID_ARGUMENT;  // no cause: the file was made
}

// Starts the threads of a held pool, and lets it go once they have run init.
Status start(Handle &pool, const bobbin_pool_options &given, const core::Options &options) {
  pool.caller_runs.store(given.when_full == BOBBIN_FULL_CALLER, core::relaxed);
  const Status started = pool.start(options);
  pool.wait(Goal::ready);
  pool.set_held(false);
  if (started != BOBBIN_OK) return started;
  return pool.refusal() == BOBBIN_KERNEL ? BOBBIN_KERNEL : BOBBIN_OK;
}

int wait(bobbin_pool *pool, const double *ms) {
  core::Nanos deadline = 0;
  if (!read_deadline(ms, deadline)) return BOBBIN_INVALID_ARGUMENT;
  return of(pool).wait(Goal::idle, deadline);
}

int counts(bobbin_pool *pool, bobbin_counts *out) {
  return write_sized(of(pool).counts(), out) ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

int thread(bobbin_pool *pool, uint32_t index, bobbin_thread *out) {
  bobbin_thread found{};
  const bool valid = of(pool).describe_thread(index, found) && write_sized(found, out);
  return valid ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

int32_t thread_index(bobbin_pool *pool) {
  const core::Frame *frame = core::Frame::in(of(pool));
  return frame ? static_cast<int32_t>(frame->slot) : BOBBIN_NONE;
}

int set_paused(bobbin_pool *pool, int paused) {
  of(pool).set_paused(paused != 0);
  return BOBBIN_OK;
}

int purge(bobbin_pool *pool, uint64_t *dropped) {
  const uint64_t count = of(pool).purge();
  if (dropped) *dropped = count;
  return BOBBIN_OK;
}

int reset(bobbin_pool *handle, const bobbin_pool_options *sized) {
  Handle &pool = of(handle);
  bobbin_pool_options given;
  core::Options options;
  if (!read_options(sized, given, options)) return BOBBIN_INVALID_ARGUMENT;
  if (core::Frame::in(pool)) return BOBBIN_DEADLOCK;
  const std::lock_guard guard(pool.control);
  if (pool.refusal() == BOBBIN_CLOSED) return BOBBIN_CLOSED;
  if (const Status failed = open_trace(pool, given, options)) return failed;
  if (const Status failed = pool.stop_threads(false)) return failed;
  if (given.paused) pool.set_paused(true);
  return start(pool, given, options);
}

int close(bobbin_pool *handle, int drain) {
  Handle &pool = of(handle);
  if (core::Frame::in(pool)) return BOBBIN_DEADLOCK;
  pool.seal(drain != 0);
  const std::lock_guard guard(pool.control);
  if (const Status failed = pool.drain()) return failed;
  if (const Status failed = pool.stop_threads(true)) return failed;
  return pool.end_trace() ? BOBBIN_OK : BOBBIN_LIMIT;
}

int destroy(bobbin_pool *pool) {
  const Status status = close(pool, 1);
  if (status != BOBBIN_DEADLOCK) of(pool).release();
  return status;
}

template <class... Arguments>
int refuse(bobbin_pool * /*pool*/, Arguments... /*arguments*/) {
  return BOBBIN_INVALID_ARGUMENT;
}

constexpr bobbin_pool_api kOwned{
    sizeof(bobbin_pool_api),
    submit,
    run,
    wait,
    future_wait,
    future_release,
    counts,
    thread,
    thread_index,
    set_paused,
    purge,
    reset,
    close,
    destroy,
    submit_when_room,
    broadcast,
    future_cancel,
    cancel_all,
    task_cancelled,
    stop_repeating,
    wait_snapshot,
    resize,
    stats,
    tasks,
    run_both,
    group_create,
    group_release,
    group_wait,
    group_set_paused,
    group_cancel_all,
    group_counts,
    serve,
};

constexpr bobbin_pool_api kRestricted = [] {
  bobbin_pool_api table = kOwned;
  table.set_paused = refuse;
  table.purge = refuse;
  table.reset = refuse;
  table.close = refuse;
  table.destroy = refuse;
  table.cancel_all = refuse;
  table.resize = refuse;
  table.serve = refuse;
  return table;
}();

}  // namespace

Handle *Handle::make(const core::Memory &memory, Owner owner) {
  void *place = memory.allocate<Handle>();
  return place ? new (place) Handle(memory, owner == Owner::program ? kOwned : kRestricted)
               : nullptr;
}

void Handle::release() {
  // Each holder releases its writes to the last, which acquires them.
  if (references.fetch_sub(1, core::acq_rel) == 1) core::Memory(memory()).destroy(this);
}

bool Handle::trace_to(std::string_view path, std::string_view name, std::string &error) {
  if (trace ? path == trace->path : path.empty()) return true;
  std::unique_ptr<core::Trace> next;
  if (!path.empty()) {
    next = core::Trace::open(path, name, error);
    if (!next || start_timing() != BOBBIN_OK) return false;
  }
  set_trace(next.get());
  trace = std::move(next);
  return true;
}

bool Handle::end_trace() {
  set_trace(nullptr);
  const std::unique_ptr<core::Trace> ended = std::move(trace);
  return !ended || ended->flush();
}

Status Handle::stop_threads(bool for_good) {
  set_held(true);
  if (const Status failed = wait(Goal::quiet)) {
    set_held(false);
    return failed;
  }
  retire(for_good);
  join();
  return BOBBIN_OK;
}

}  // namespace bobbin::c_api

int bobbin_pool_create(const bobbin_pool_options *options, bobbin_pool **pool) {
  using namespace bobbin;
  if (!pool) return BOBBIN_INVALID_ARGUMENT;
  *pool = nullptr;
  bobbin_pool_options given;
  bobbin_allocator allocator{};
  core::Options read;
  if (!c_api::read_options(options, given, read)) return BOBBIN_INVALID_ARGUMENT;
  if (given.allocator && !(c_api::read_sized(given.allocator, allocator) && allocator.allocate &&
                           allocator.deallocate)) {
    return BOBBIN_INVALID_ARGUMENT;
  }
  auto *made = c_api::Handle::make(core::Memory(allocator), c_api::Handle::Owner::program);
  if (!made) return BOBBIN_LIMIT;
  *pool = made;  // an init may use it
  made->set_paused(given.paused != 0);
  int failed = c_api::open_trace(*made, given, read);
  if (failed == BOBBIN_OK) failed = c_api::start(*made, given, read);
  if (failed != BOBBIN_OK) {
    made->seal(false);
    c_api::destroy(made);
    *pool = nullptr;
  }
  return failed;
}

bobbin_pool *bobbin_pool_current() {
  const bobbin::core::Frame *frame = bobbin::core::Frame::innermost();
  return frame ? static_cast<bobbin::c_api::Handle *>(&frame->pool) : nullptr;
}
