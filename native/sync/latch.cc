#include "sync/latch.h"

#include "c_api/handle.h"

namespace bobbin::sync {
namespace {

Latch &of(bobbin_latch *latch) { return *static_cast<Latch *>(latch); }

int wait_for(bobbin_latch *latch, const double *ms) {
  Nanos deadline = 0;
  return c_api::read_deadline(ms, deadline) ? of(latch).wait(deadline) : BOBBIN_INVALID_ARGUMENT;
}

constexpr bobbin_latch_api kLatchApi{
    .size = sizeof(bobbin_latch_api),
    .count_down = [](bobbin_latch *latch, uint64_t by) { return of(latch).count_down(by); },
    .wait = wait_for,
    .retain = [](bobbin_latch *latch) { of(latch).retain(); },
    .release = [](bobbin_latch *latch) { of(latch).release(); },
};

}  // namespace

Latch::Latch(uint64_t count) : bobbin_latch{&kLatchApi}, Shared(false), count_(count) {}

uint64_t Latch::count_down(uint64_t by) {
  const std::lock_guard guard(lock_);
  count_ -= std::min(by, count_);
  if (count_ == 0) wake(Side::take);
  return count_;
}

Status Latch::wait(Nanos deadline) {
  std::unique_lock held(lock_);
  return await(held, Side::take, deadline);
}

}  // namespace bobbin::sync

int bobbin_latch_create(uint64_t count, bobbin_latch **latch) {
  if (!latch) return BOBBIN_INVALID_ARGUMENT;
  *latch = nullptr;
  try {
    *latch = new bobbin::sync::Latch(count);
    return BOBBIN_OK;
  } catch (const std::bad_alloc &) {
    return BOBBIN_LIMIT;
  }
}
