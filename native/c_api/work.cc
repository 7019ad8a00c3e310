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

constexpr core::Work kTask{run_task, ended};
constexpr core::Work kBlocks{run_block, ended};
constexpr core::Work kTaskOnStack{run_task, nullptr};
constexpr core::Work kBlocksOnStack{run_block, nullptr};

Status describe(const bobbin_work *given, Record &record, bool on_stack) {
  bobbin_work work;
  if (!read_sized(given, work) || !work.task == !work.block) return BOBBIN_INVALID_ARGUMENT;
  if (work.priority < INT16_MIN || work.priority > INT16_MAX) return BOBBIN_INVALID_ARGUMENT;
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

}  // namespace

int submit(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future) {
  auto &pool = *static_cast<Handle *>(handle);
  if (future) *future = nullptr;
  Record *record = pool.records.take();
  if (!record) return BOBBIN_LIMIT;
  record->pool = handle;
  record->forked = core::Frame::in(pool) != nullptr;
  record->has_future = future != nullptr;
  record->shared.store(record->has_future, core::relaxed);

  Status status = describe(work, *record, false);
  const bool empty = record->range.parts == 0;
  if (status == BOBBIN_OK) status = empty ? accept_empty(pool, *record) : pool.submit(*record);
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
  Record record;
  if (const Status invalid = describe(work, record, true)) return invalid;
  record.forked = core::Frame::in(pool) != nullptr;
  const bool empty = record.range.parts == 0;
  const Status status = empty ? accept_empty(pool, record) : pool.run(record);
  const bool accepted = empty ? status == BOBBIN_OK : record.done.load(core::relaxed);
  if (accepted && record.release) record.release(record.user);
  return status;
}

int run_serially(const bobbin_work &work) {
  Record record;
  if (const Status invalid = describe(&work, record, true)) return invalid;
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

void future_release(bobbin_future *future) {
  auto &record = *static_cast<Record *>(future);
  Handle &pool = owner_of(record);
  let_go(record);
  pool.release();
}

}  // namespace bobbin::c_api
