#include "core/queue.h"

#include <bit>

namespace bobbin::core {
namespace {

uint32_t page_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) / 256; }
uint32_t line_of(int32_t priority) { return static_cast<uint32_t>(priority - INT16_MIN) % 256; }

}  // namespace

int32_t Queue::Bitmap::highest() const {
  for (int32_t i = 3; i >= 0; i--) {
    if (words_[i]) return (i * 64) + 63 - std::countl_zero(words_[i]);
  }
  return -1;
}

Queue::~Queue() {
  for (Page *page : pages_) memory_.destroy(page);
}

Queue::Level &Queue::other_level(int32_t priority) const {
  return pages_[page_of(priority)]->levels[line_of(priority)];
}

bool Queue::reserve_other(int16_t priority) {
  Page *&page = pages_[page_of(priority)];
  if (!page) page = memory_.make<Page>();
  return page != nullptr;
}

void Queue::push_other(Task &task) {
  other_level(task.priority).push_back(task);
  pages_[page_of(task.priority)]->used.set(line_of(task.priority));
  used_.set(page_of(task.priority));
  other_top_ = std::max<int32_t>(other_top_, task.priority);
}

void Queue::remove_other(Task &task) {
  Level &level = other_level(task.priority);
  level.remove(task);
  if (level.front()) return;
  Bitmap &lines = pages_[page_of(task.priority)]->used;
  lines.clear(line_of(task.priority));
  if (lines.highest() < 0) used_.clear(page_of(task.priority));
  const int32_t page = used_.highest();
  other_top_ = page < 0 ? kEmpty : INT16_MIN + (page * 256) + pages_[page]->used.highest();
}

}  // namespace bobbin::core
