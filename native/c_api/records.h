#pragma once

#include <array>
#include <bit>
#include <utility>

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
//
// Each thread takes from and gives to a cache of its own. Records pass from the threads that end
// tasks to those that submit them in batches.
class Records {
 public:
  explicit Records(const core::Memory &memory) : memory_(memory) {}
  Records(const Records &) = delete;
  Records &operator=(const Records &) = delete;
  ~Records();

  // Null if memory has run out.
  Record *take() {
    Cache &cache = caches_[core::shard_of_this_thread()];
    core::Task *record = cache.take();
    if (!record) record = refill(cache);
    return record ? new (static_cast<Record *>(record)) Record : nullptr;
  }

  void give(Record &record) {
    if (core::Task *batch = caches_[core::shard_of_this_thread()].give(record)) add_batch(*batch);
  }

 private:
  static constexpr uint32_t kBatch = 128;

  // Records are chained by `queued.next`, and batches by `queued.previous` of their first. Each
  // record's `awaiting.next` is one to prefetch, which is taken a little later.
  class alignas(core::kCacheLine) Cache {
   public:
    core::Task *take() {
      const core::LockGuard guard(lock_);
      if (!spare_) spare_ = take_returned_locked();
      core::Task *record = spare_;
      if (!record) return nullptr;
      spare_ = record->queued.next;
      const auto later = std::bit_cast<uintptr_t>(record->awaiting.next);
      core::prefetch(later);
      os::prefetch(later + sizeof(Record) - 1);
      return record;
    }

    // Returns a batch, once it has one.
    core::Task *give(core::Task &record) {
      const core::LockGuard guard(lock_);
      record.queued.next = std::exchange(returned_, &record);
      record.awaiting.next = std::exchange(recent_[returned_count_ % recent_.size()], &record);
      return ++returned_count_ == kBatch ? take_returned_locked() : nullptr;
    }

    core::Task *take_returned();
    // False if it has some already, from another thread that has the same cache.
    bool stock(core::Task *batch);

   private:
    core::Task *take_returned_locked() BOBBIN_LOCKED {
      returned_count_ = 0;
      return std::exchange(returned_, nullptr);
    }

    core::Lock lock_;
    uint32_t returned_count_ BOBBIN_GUARDED = 0;
    core::Task *spare_ BOBBIN_GUARDED = nullptr;
    core::Task *returned_ BOBBIN_GUARDED = nullptr;
    std::array<core::Task *, 8> recent_ BOBBIN_GUARDED{};  // the last to be returned
  };

  struct alignas(core::kCacheLine) Slab {
    std::array<Record, 255> records;
    Slab *next = nullptr;
  };

  core::Task *refill(Cache &cache);
  void add_batch(core::Task &batch);
  core::Task *take_batch() BOBBIN_LOCKED;
  core::Task *grow() BOBBIN_LOCKED;

  std::array<Cache, core::kShards> caches_;
  alignas(core::kCacheLine) core::Atomic<core::Task *> batches_{nullptr};
  core::Lock lock_;  // for submitters whose cache is empty
  Slab *slabs_ BOBBIN_GUARDED = nullptr;
  const core::Memory &memory_;
};

}  // namespace bobbin::c_api
