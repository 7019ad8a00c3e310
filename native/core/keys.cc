#include <utility>

#include "core/terms.h"

namespace bobbin::core {

Terms **Keys::find(uint64_t key) const {
  constexpr uint64_t kGolden = 0x9e3779b97f4a7c15;
  Terms **link = &buckets_[(key * kGolden) >> (64 - std::countr_zero(size_))].first;
  while (*link && (*link)->key != key) link = &(*link)->next;
  return link;
}

bool Keys::reserve() {
  if (count_ < size_) return true;
  const size_t size = std::max<size_t>(2 * size_, 64);
  auto *buckets = memory_.make<Bucket>(size);
  if (!buckets) return size_ > 0;  // longer buckets will do
  std::swap(buckets, buckets_);
  const size_t old_size = std::exchange(size_, size);
  for (size_t i = 0; i < old_size; i++) {
    while (Terms *terms = buckets[i].first) {
      buckets[i].first = std::exchange(terms->next, nullptr);
      *find(terms->key.value_or(0)) = terms;
    }
  }
  memory_.destroy(buckets, old_size);
  return true;
}

void Keys::join(Terms &terms) {
  if (!terms.key) return;
  terms.before = std::exchange(*find(*terms.key), &terms);
  terms.next = terms.before ? terms.before->next : nullptr;
  terms.first = terms.before ? terms.before->first : &terms;
  if (terms.before) {
    terms.before->after = &terms;
  } else {
    count_++;
  }
}

Terms *Keys::leave(Terms &terms) {
  if (!terms.key) return nullptr;
  Terms *before = std::exchange(terms.before, nullptr);
  Terms *after = std::exchange(terms.after, nullptr);
  if (before) before->after = after;
  if (after) {
    after->before = before;
    if (Terms *last = before ? nullptr : *find(*terms.key)) last->first = after;
  } else if (before) {
    before->next = terms.next;
    before->first = terms.first;
    *find(*terms.key) = before;
  } else {
    *find(*terms.key) = terms.next;
    count_--;
  }
  return before ? nullptr : after;
}

}  // namespace bobbin::core
