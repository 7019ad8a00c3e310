#pragma once

#include <array>
#include <mutex>

#include "core/memory.h"
#include "core/task.h"

namespace bobbin::c_api {

// A task made from a bobbin_work, and what a bobbin_future points to.
struct Record : core::Task, bobbin_future {
  Record() : bobbin_future{} {}

  union {
    bobbin_task_fn *task = nullptr;
    bobbin_block_fn *block;
  };
  void *user = nullptr;
  bobbin_task_fn *release = nullptr;
  bool has_future = false;
  core::Atomic<bool> shared{false};  // the pool and the future both hold it; the last one frees it
};

// Recycles records among any threads. It grows to the longest backlog and stays there, which is
// what lets a warm pool run without allocating.
class Records {
 public:
  explicit Records(const core::Memory &memory) : memory_(memory) {}
  Records(const Records &) = delete;
  Records &operator=(const Records &) = delete;

  ~Records() {
    while (Slab *slab = slabs_) {
      slabs_ = slab->next;
      memory_.destroy(slab);
    }
  }

  // Null if memory has run out.
  Record *take() {
    const std::lock_guard guard(lock_);
    // Taking the whole list, unlike popping from it, has no ABA problem. Pairs with give().
    if (!spare_) spare_ = returned_.exchange(nullptr, core::acquire);
    if (!spare_ && !grow()) return nullptr;
    auto *record = static_cast<Record *>(spare_);
    spare_ = record->queued.next;
    if (spare_) core::prefetch_ahead(record, spare_);
    return new (record) Record;
  }

  void give(Record &record) {
    record.queued.next = returned_.load(core::relaxed);
    while (!returned_.compare_exchange_weak(record.queued.next, &record, core::release,
                                            core::relaxed)) {
    }
  }

 private:
  struct alignas(core::kCacheLine) Slab {
    std::array<Record, 255> records;
    Slab *next = nullptr;
  };

  bool grow() {
    Slab *slab = memory_.make<Slab>();
    if (!slab) return false;
    slab->next = slabs_;
    slabs_ = slab;
    for (size_t i = 1; i < slab->records.size(); i++) {
      slab->records[i - 1].queued.next = &slab->records[i];
    }
    spare_ = slab->records.data();
    return true;
  }

  // Submitters take from one cache line while threads give back to another.
  alignas(core::kCacheLine) core::Lock lock_;
  core::Task *spare_ = nullptr;  // lock_
  Slab *slabs_ = nullptr;        // lock_
  const core::Memory &memory_;
  alignas(core::kCacheLine) core::Atomic<core::Task *> returned_{nullptr};
};

}  // namespace bobbin::c_api
