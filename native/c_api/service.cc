// The service controls, from C.
#include "c_api/handle.h"
#include "c_api/sized.h"
#include "core/local_executor.h"

namespace bobbin::c_api {
namespace {

const core::Task *calling_task(bobbin_pool *pool) {
  const core::Frame *frame = core::Frame::in(Handle::of(pool));
  return frame && frame->task ? &core::Fork::origin(*frame->task) : nullptr;
}

}  // namespace

// A full queue takes it all the same, since its caller waits.
int broadcast(bobbin_pool *handle, bobbin_task_fn *task, void *user) {
  std::array<bobbin_future *, core::kMaxThreads> futures{};
  bobbin_terms terms{};
  terms.size = sizeof terms;
  const bobbin_work work{sizeof work, task, nullptr, user, 0, 0, 0, 0, nullptr, 0, &terms};
  const uint32_t threads = Handle::of(handle).counts().threads;
  int status = task ? Handle::of(handle).refusal() : BOBBIN_INVALID_ARGUMENT;
  for (uint32_t i = 0; i < threads && status == BOBBIN_OK; i++) {
    terms.thread = BOBBIN_INDEX(i);
    status = submit_with(Handle::of(handle), &work, &futures[i], {.forced = true});
    if (status == BOBBIN_INVALID_ARGUMENT) status = BOBBIN_THREAD_LOST;  // it has just been removed
  }
  for (bobbin_future *future : futures) {
    if (!future) break;
    const int outcome = see_through(future);
    if (status == BOBBIN_OK) status = outcome;
  }
  return status;
}

int future_cancel(bobbin_future *future) {
  Handle::of(future->pool).cancel(*static_cast<Record *>(future));
  return BOBBIN_OK;
}

int cancel_all(bobbin_pool *pool, uint64_t *cancelled) {
  const uint64_t count = Handle::of(pool).cancel_all();
  if (cancelled) *cancelled = count;
  return BOBBIN_OK;
}

int task_cancelled(bobbin_pool *pool) {
  const core::Task *task = calling_task(pool);
  return task && (task->cancel_requested() || Handle::of(pool).abandoned()) ? 1 : 0;
}

int stop_repeating(bobbin_pool *pool) {
  const core::Task *task = calling_task(pool);
  if (task) Handle::of(pool).stop_repeating(*task);
  return task ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

int wait_snapshot(bobbin_pool *pool) { return Handle::of(pool).wait(core::Goal::snapshot); }

int resize(bobbin_pool *pool, uint32_t min, uint32_t max, double idle_timeout) {
  core::Size size;
  return read_size(min, max, idle_timeout, size) ? Handle::of(pool).resize(size)
                                                 : BOBBIN_INVALID_ARGUMENT;
}

// A destroy waits for this thread's cleanup, but not for it to be out of the pool's memory.
int serve(bobbin_pool *handle) {
  Handle &pool = Handle::of(handle);
  pool.retain();
  const int status = pool.lend_thread();
  pool.release();
  return status;
}

int stats(bobbin_pool *pool, bobbin_stats *out) {
  if (const int failed = Handle::of(pool).start_timing()) return failed;
  return write_sized(Handle::of(pool).stats(), out) ? BOBBIN_OK : BOBBIN_INVALID_ARGUMENT;
}

int tasks(bobbin_pool *pool, bobbin_visit_fn *visit, void *user) {
  if (!visit) return BOBBIN_INVALID_ARGUMENT;
  Handle::of(pool).inspect([&](const core::Task &task, const core::Execution *execution) {
    const bobbin_task_info info = core::describe(task, execution);
    visit(user, &info);
  });
  return BOBBIN_OK;
}

}  // namespace bobbin::c_api
