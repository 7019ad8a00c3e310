#include "core/snapshots.h"

#include <utility>

namespace bobbin::core {
namespace {

// A hash stands in for the treap's random priority.
uint32_t weight(const Watch &watch) {
  constexpr uint32_t kGolden = 0x9e3779b9;
  return watch.epoch * kGolden;
}

// Every watch of `older` is older than every watch of `newer`.
Watch *join(Watch *older, Watch *newer) {
  if (!older || !newer) return older ? older : newer;
  if (weight(*older) > weight(*newer)) {
    older->newer = join(older->newer, newer);
    return older;
  }
  newer->older = join(older, newer->older);
  return newer;
}

}  // namespace

uint64_t &Snapshots::count_for(uint32_t epoch) {
  uint64_t *count = &in_none_;
  for (Watch *watch = root_; watch;) {
    const bool holds = is_no_later(epoch, watch->epoch);
    if (holds) count = &watch->left;
    watch = holds ? watch->older : watch->newer;
  }
  return *count;
}

void Snapshots::add(Watch &watch) {
  watch.epoch = epoch_++;
  watch.left = std::exchange(in_none_, 0);
  watch.older = watch.newer = nullptr;
  root_ = join(root_, &watch);
}

void Snapshots::remove(Watch &watch) {
  Watch **link = &root_;
  while (*link != &watch)
    link = is_no_later(watch.epoch, (*link)->epoch) ? &(*link)->older : &(*link)->newer;
  *link = join(watch.older, watch.newer);
  count_for(watch.epoch) += watch.left;
}

Watch *Snapshots::complete() const {
  Watch *oldest = root_;
  while (oldest && oldest->older) oldest = oldest->older;
  return oldest && oldest->left == 0 ? oldest : nullptr;
}

}  // namespace bobbin::core
