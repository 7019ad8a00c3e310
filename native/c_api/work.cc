// Submitting work from C, and its futures.
#include "c_api/handle.h"
#include "c_api/sized.h"

namespace bobbin::c_api {
namespace {

using core::Shape;
using core::Span;
using core::Status;
using core::Task;

Status run_task(Task &task, const Span & /*span*/) {
  auto &record = static_cast<Record &>(task);
  record.task(record.user);
  return BOBBIN_OK;
}

Status run_block(Task &task, const Span &span) {
  auto &record = static_cast<Record &>(task);
  record.block(record.user, span.begin, span.end);
  return BOBBIN_OK;
}

Handle &owner_of(const Record &record) { return *static_cast<Handle *>(record.pool); }

void let_go(Record &record) {
  // Each of the two holders releases its writes to the other, which acquires them.
  if (record.has_future && record.shared.exchange(false, core::acq_rel)) return;
  owner_of(record).records.give(record);
}

void ended(Task &task) {
  auto &record = static_cast<Record &>(task);
  if (record.release) record.release(record.user);
  let_go(record);
}

// Work that its caller waits for, on the stack.
struct Nested : Record {
  const Task *caller = nullptr;
};

const Task *caller_of(const Task &task) { return static_cast<const Nested &>(task).caller; }

constexpr core::Work kTask{run_task, ended};
constexpr core::Work kBlocks{run_block, ended};
constexpr core::Work kNothing{[](Task &, const Span &) -> Status { return BOBBIN_OK; }, ended};
constexpr core::Work kTaskOnStack{run_task, nullptr, caller_of};
constexpr core::Work kBlocksOnStack{run_block, nullptr, caller_of};

Status describe(const bobbin_work *given, Record &record, bool on_stack,
                const bobbin_terms *&terms) {
  bobbin_work work;
  if (!read_sized(given, work) || !work.task == !work.block) return BOBBIN_INVALID_ARGUMENT;
  if (work.priority < INT16_MIN || work.priority > INT16_MAX) return BOBBIN_INVALID_ARGUMENT;
  terms = work.terms;
  record.user = work.user;
  record.release = work.release;
  record.priority = static_cast<int16_t>(work.priority);
  if (work.task) {
    record.work = on_stack ? &kTaskOnStack : &kTask;
    record.task = work.task;
    return BOBBIN_OK;
  }
  if (work.blocks < 0 || work.block_size < 0 || (work.blocks > 0 && work.block_size > 0)) {
    return BOBBIN_INVALID_ARGUMENT;
  }
  record.work = on_stack ? &kBlocksOnStack : &kBlocks;
  record.block = work.block;
  Shape shape = Shape::balanced;
  if (work.blocks > 0) shape = Shape::blocks;
  if (work.block_size > 0) shape = Shape::sized;
  const bool fits = record.split(work.first, work.end, shape, work.blocks + work.block_size);
  return fits ? BOBBIN_OK : BOBBIN_LIMIT;
}

// An empty range never reaches the queue, but a pool that takes no work refuses it all the same.
Status accept_empty(Handle &pool, const Record &record) {
  const Status refusal = pool.refusal();
  return refusal == BOBBIN_CLOSED && record.forked ? BOBBIN_OK : refusal;
}

// Kept out of its callers, whose frames are on the stack once for every level of nested work.
template <class Queue>
[[gnu::noinline]] Status with_terms(const bobbin_terms *terms, const Record &record,
                                    const Queue &queue) {
  Request request;
  const bool is_task = record.work->run == run_task;
  return read_terms(terms, *record.pool, request) && (is_task || request.every == 0)
             ? queue(&request)
             : BOBBIN_INVALID_ARGUMENT;
}

void link_needs(Handle &pool, Record &record, const Request &request) {
  for (bobbin_future *needed : request.after) {
    const Status failed =
        pool.depend(record, Handle::of(needed->pool), *static_cast<Record *>(needed));
    if (failed != BOBBIN_OK) pool.open(record, failed);
  }
}

// Work that has a group or dependencies is waited for as a future is.
[[gnu::noinline]] Status run_composed(Handle &pool, const bobbin_work *given, bool &accepted) {
  bobbin_work work;
  read_sized(given, work);
  work.release = nullptr;
  bobbin_future *future = nullptr;
  const Status refused = submit_with(pool, &work, &future, {.forced = true});
  accepted = refused == BOBBIN_OK;
  return accepted ? see_through(future) : refused;
}

// The queue has been found full. The caller holds the record as a future would.
Status insist(Handle &pool, Record &record, const core::TaskOptions *options,
              const Insistence &insistence) {
  Status status = BOBBIN_QUEUE_FULL;
  if (insistence.wait_until) {
    status = pool.submit_when_room(record, options, *insistence.wait_until);
  } else if (pool.caller_runs.load(core::relaxed)) {
    status = pool.submit_or_run(record, options);
  }
  if (status == BOBBIN_QUEUE_FULL || status == BOBBIN_TIMEOUT) pool.count_refusal();
  return status;
}

}  // namespace

int submit(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future) {
  return submit_with(Handle::of(handle), work, future, {});
}

int submit_when_room(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future,
                     const double *ms) {
  core::Nanos deadline = 0;
  if (future) *future = nullptr;
  if (!read_deadline(ms, deadline)) return BOBBIN_INVALID_ARGUMENT;
  return submit_with(Handle::of(handle), work, future, {.wait_until = deadline});
}

int submit_with(Handle &pool, const bobbin_work *work, bobbin_future **future,
                const Insistence &insistence) {
  if (future) *future = nullptr;
  Record *record = pool.records.take();
  if (!record) return BOBBIN_LIMIT;
  record->pool = &pool;
  record->forced = insistence.forced;
  record->forked = core::Frame::in(pool) != nullptr;
  record->has_future = future != nullptr;
  record->shared.store(record->has_future, core::relaxed);

  const bobbin_terms *terms = nullptr;
  Status status = describe(work, *record, false, terms);
  bool empty = record->parts() == 0;
  // The record is kept, as by a future, for as long as this may need it once it has been queued.
  const auto keep = [&] {
    record->has_future = true;
    record->shared.store(true, core::relaxed);
  };
  const auto queue = [&](const Request *request) {
    const bool depends = request && request->holds > 0;
    // Its own dependents must wait for what it needs, so it becomes a task that does nothing.
    if (empty && depends && record->split(0, 1, Shape::blocks, 1)) {
      record->work = &kNothing;
      empty = false;
    }
    if (empty) return accept_empty(pool, *record);
    if (depends) keep();
    Status placed = pool.submit(*record, request);
    const bool full = placed == BOBBIN_QUEUE_FULL;
    if (full) keep();
    if (full) placed = insist(pool, *record, request, insistence);
    if (placed == BOBBIN_OK && depends) link_needs(pool, *record, *request);
    if (placed == BOBBIN_OK && (full || depends) && !future) let_go(*record);
    return placed;
  };
  if (status == BOBBIN_OK) status = terms ? with_terms(terms, *record, queue) : queue(nullptr);
  if (status != BOBBIN_OK) {
    pool.records.give(*record);
    return status;
  }
  if (future) {
    pool.retain();
    *future = record;
  }
  if (empty) {
    record->done.store(true, core::release);
    ended(*record);
  }
  return BOBBIN_OK;
}

int run(bobbin_pool *handle, const bobbin_work *work) {
  auto &pool = *static_cast<Handle *>(handle);
  Nested record;
  if (const core::Frame *frame = core::Frame::innermost()) record.caller = frame->task;
  const bobbin_terms *terms = nullptr;
  if (const Status invalid = describe(work, record, true, terms)) return invalid;
  record.forked = core::Frame::in(pool) != nullptr;
  record.pool = handle;
  bool accepted = false;
  const auto queue = [&](const Request *request) {
    if (request && (request->group || request->holds > 0))
      return run_composed(pool, work, accepted);
    const bool empty = record.parts() == 0;
    const Status ended = empty ? accept_empty(pool, record) : pool.run(record, request);
    accepted = empty ? ended == BOBBIN_OK : record.done.load(core::relaxed);
    return ended;
  };
  const Status status = terms ? with_terms(terms, record, queue) : queue(nullptr);
  if (accepted && record.release) record.release(record.user);
  return status;
}

int run_serially(const bobbin_work &work) {
  Nested record;
  const bobbin_terms *none = nullptr;
  if (const Status invalid = describe(&work, record, true, none)) return invalid;
  for (Span span; record.claim(span, UINT64_MAX, 1);) core::run_span(record, span);
  return record.status();
}

int future_wait(bobbin_future *future, const double *ms) {
  core::Nanos deadline = 0;
  if (!read_deadline(ms, deadline)) return BOBBIN_INVALID_ARGUMENT;
  auto &record = *static_cast<Record *>(future);
  const Status status = owner_of(record).wait(record, deadline);
  return status == BOBBIN_OK ? record.status() : status;
}

int see_through(bobbin_future *future) {
  auto &record = *static_cast<Record *>(future);
  Handle &pool = owner_of(record);
  const Status failed = pool.wait(record);
  if (failed != BOBBIN_OK) pool.give_up(record, failed);
  const Status status = failed != BOBBIN_OK ? failed : record.status();
  future_release(future);
  return status;
}

void future_release(bobbin_future *future) {
  auto &record = *static_cast<Record *>(future);
  Handle &pool = owner_of(record);
  let_go(record);
  pool.release();
}

}  // namespace bobbin::c_api
