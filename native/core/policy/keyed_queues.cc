#include "core/policy/keyed_queues.h"

#include <utility>

namespace bobbin::core {

TaskExtension **KeyedQueues::find(uint64_t key) const {
  constexpr uint64_t kGolden = 0x9e3779b97f4a7c15;
  TaskExtension **link = &buckets_[(key * kGolden) >> (64 - std::countr_zero(size_))].first;
  while (*link && (*link)->key != key) link = &(*link)->next;
  return link;
}

bool KeyedQueues::reserve() {
  if (count_ < size_) return true;
  const size_t size = std::max<size_t>(2 * size_, 64);
  auto *buckets = memory_.make<Bucket>(size);
  if (!buckets) return size_ > 0;  // longer buckets will do
  std::swap(buckets, buckets_);
  const size_t old_size = std::exchange(size_, size);
  for (size_t i = 0; i < old_size; i++) {
    while (TaskExtension *extension = buckets[i].first) {
      buckets[i].first = std::exchange(extension->next, nullptr);
      *find(extension->key.value_or(0)) = extension;
    }
  }
  memory_.destroy(buckets, old_size);
  return true;
}

void KeyedQueues::join(TaskExtension &extension) {
  if (!extension.key) return;
  extension.before = std::exchange(*find(*extension.key), &extension);
  extension.next = extension.before ? extension.before->next : nullptr;
  extension.first = extension.before ? extension.before->first : &extension;
  if (extension.before) {
    extension.before->after = &extension;
  } else {
    count_++;
  }
}

TaskExtension *KeyedQueues::leave(TaskExtension &extension) {
  if (!extension.key) return nullptr;
  TaskExtension *before = std::exchange(extension.before, nullptr);
  TaskExtension *after = std::exchange(extension.after, nullptr);
  if (before) before->after = after;
  if (after) {
    after->before = before;
    if (TaskExtension *last = before ? nullptr : *find(*extension.key)) last->first = after;
  } else if (before) {
    before->next = extension.next;
    before->first = extension.first;
    *find(*extension.key) = before;
  } else {
    *find(*extension.key) = extension.next;
    count_--;
  }
  return before ? nullptr : after;
}

}  // namespace bobbin::core
