#include "core/queue.h"

#include <bit>

namespace bobbin::core {
namespace {

uint32_t page_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) / 256; }
uint32_t line_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) % 256; }

}  // namespace

int32_t Queue::Bitmap::highest(int32_t most) const {
  for (int32_t bit = most; bit >= 0; bit -= (bit % 64) + 1) {
    const uint64_t word = words_[bit / 64] << (63 - (bit % 64));
    if (word) return bit - std::countl_zero(word);
  }
  return -1;
}

Queue::~Queue() {
  for (Page *page : pages_) memory_.destroy(page);
}

Queue::Level &Queue::other_level(int32_t rank) const {
  return rank == Task::kAged ? aged_ : pages_[page_of(rank)]->levels[line_of(rank)];
}

bool Queue::reserve_other(int16_t priority) {
  Page *&page = pages_[page_of(priority)];
  if (!page) page = memory_.make<Page>();
  return page != nullptr;
}

// The highest rank under this one that has a task, other than the default, or kEmpty.
int32_t Queue::other_below(int32_t rank) const {
  if (rank == INT16_MIN) return kEmpty;
  auto page = static_cast<int32_t>(page_of(rank - 1));
  int32_t line =
      pages_[page] ? pages_[page]->used.highest(static_cast<int32_t>(line_of(rank - 1))) : -1;
  if (line < 0) {
    page = used_.highest(page - 1);
    if (page < 0) return kEmpty;
    line = pages_[page]->used.highest();
  }
  return INT16_MIN + (page * 256) + line;
}

Queue::Level &Queue::open_level(int32_t rank) {
  other_top_ = std::max(other_top_, rank);
  if (rank != Task::kAged) {
    pages_[page_of(rank)]->used.set(line_of(rank));
    used_.set(page_of(rank));
  }
  return other_level(rank);
}

void Queue::remove_other(Task &task) {
  const int32_t rank = task.rank();
  Level &level = other_level(rank);
  level.remove(task);
  if (level.front()) return;
  if (rank != Task::kAged) {
    Bitmap &lines = pages_[page_of(rank)]->used;
    lines.clear(line_of(rank));
    if (lines.highest() < 0) used_.clear(page_of(rank));
  }
  if (rank != other_top_) return;
  other_top_ = other_below(rank);
  // Tasks of many priorities leave in another order than they lie in memory.
  const int32_t later = other_top_ == kEmpty ? kEmpty : other_below(other_top_);
  if (later != kEmpty) prefetch(std::bit_cast<uintptr_t>(other_level(later).front()));
}

}  // namespace bobbin::core
