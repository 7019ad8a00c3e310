#include "c_api/records.h"

namespace bobbin::c_api {

using core::Task;

Task *Records::Cache::take_returned() {
  const core::LockGuard guard(lock_);
  return take_returned_locked();
}

bool Records::Cache::stock(Task *batch) {
  const core::LockGuard guard(lock_);
  if (spare_) return false;
  spare_ = batch;
  return true;
}

Records::~Records() {
  while (slabs_) memory_.destroy(std::exchange(slabs_, slabs_->next));
}

// It grows only if no other thread has a record to return.
Task *Records::refill(Cache &cache) {
  const core::LockGuard guard(lock_);
  Task *batch = take_batch();
  for (size_t i = 0; i < caches_.size() && !batch; i++) batch = caches_[i].take_returned();
  if (!batch) batch = grow();
  Task *rest = batch ? batch->queued.next : nullptr;
  if (rest && !cache.stock(rest)) add_batch(*rest);
  return batch;
}

void Records::add_batch(Task &batch) {
  batch.queued.previous = batches_.load(core::relaxed);
  while (!batches_.compare_exchange_weak(batch.queued.previous, &batch, core::release,
                                         core::relaxed)) {
  }
}

// Only one thread at a time pops, so the stack has no ABA problem. Pairs with add_batch().
Task *Records::take_batch() {
  Task *batch = batches_.load(core::acquire);
  while (batch && !batches_.compare_exchange_weak(batch, batch->queued.previous, core::acquire,
                                                  core::acquire)) {
  }
  return batch;
}

Task *Records::grow() {
  Slab *slab = memory_.make<Slab>();
  if (!slab) return nullptr;
  slab->next = std::exchange(slabs_, slab);
  for (size_t i = 1; i < slab->records.size(); i++) {
    slab->records[i - 1].queued.next = &slab->records[i];
  }
  return slab->records.data();
}

}  // namespace bobbin::c_api
