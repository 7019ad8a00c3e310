#include "plugin/block_cache.h"

#include <array>
#include <bit>
#include <new>
#include <type_traits>
#include <utility>

#include "core/atomics.h"

namespace bobbin::plugin {
namespace {

constexpr size_t kLargestCached = size_t{32} << 20;
constexpr double kPeriodMs = 1000;
constexpr size_t kSweeperStack = size_t{256} << 10;

// There are four sizes for each power of two, so under a fifth of a block is unused.
constexpr size_t step_of(size_t size) { return std::bit_floor(size) / 4; }

constexpr size_t room_for(size_t size) {
  if (size > kLargestCached) return size;
  return (size + step_of(size) - 1) & ~(step_of(size) - 1);
}

constexpr size_t class_of(size_t room) {
  const size_t doublings = std::bit_width(room / kSmallestBlock) - 1;
  return (4 * doublings) + ((room >> doublings) / step_of(kSmallestBlock)) - 4;
}

// What a block holds while it is in the cache.
struct FreeBlock {
  FreeBlock *next;
  size_t room;
};

// The blocks that were given back in one period, newest first in each class.
struct Generation {
  void push(void *block, size_t room) {
    FreeBlock *&first = lists[class_of(room)];
    first = new (block) FreeBlock{first, room};
    bytes += room;
  }

  void *pop(size_t room) {
    FreeBlock *&first = lists[class_of(room)];
    if (!first) return nullptr;
    bytes -= room;
    return std::exchange(first, first->next);
  }

  void unmap() const {
    for (FreeBlock *block : lists) {
      while (block) {
        const FreeBlock header = *block;
        os::unmap_pages(std::exchange(block, header.next), header.room);
      }
    }
  }

  std::array<FreeBlock *, class_of(kLargestCached) + 1> lists{};
  size_t bytes = 0;
};

// A collection may free blocks after the last pool has closed, and a JavaScript thread may be
// blocked or gone. So the cache has a thread of its own, the sweeper, for as long as it holds any.
class Cache {
 public:
  void *take(size_t room) {
    const core::LockGuard guard(lock_);
    void *block = young_.pop(room);
    return block ? block : old_.pop(room);
  }

  // Returns false if there is no room for it.
  bool keep(void *block, size_t room) {
    {
      const core::LockGuard guard(lock_);
      if (young_.bytes + old_.bytes + room > kMostCached) return false;
      young_.push(block, room);
      if (std::exchange(has_sweeper_, true)) return true;
    }
    if (os::ThreadHandle thread{}; os::start_thread(thread, run_sweeper, this, kSweeperStack)) {
      os::detach_thread(thread);
    } else {
      while (sweep()) continue;
    }
    return true;
  }

  // Gives every block back to the OS, and returns whether there was any.
  bool clear() {
    std::array<Generation, 2> all;
    {
      const core::LockGuard guard(lock_);
      all = {std::exchange(young_, {}), std::exchange(old_, {})};
    }
    for (const Generation &each : all) each.unmap();
    return all[0].bytes + all[1].bytes > 0;
  }

 private:
  static void *run_sweeper(void *cache) {
    os::name_thread("bobbin-memory", 0);
    do {
      core::Signal().wait(core::deadline_after(kPeriodMs));
    } while (static_cast<Cache *>(cache)->sweep());
    return nullptr;
  }

  // Frees what has not been used for a whole period. Once it returns false the cache was empty, and
  // the next block to come starts another sweeper.
  bool sweep() {
    Generation expired;
    bool any_left = false;
    {
      const core::LockGuard guard(lock_);
      expired = std::exchange(old_, std::exchange(young_, {}));
      any_left = has_sweeper_ = old_.bytes > 0;
    }
    expired.unmap();
    return any_left;
  }

  core::Lock lock_;
  Generation young_ BOBBIN_GUARDED;
  Generation old_ BOBBIN_GUARDED;
  bool has_sweeper_ BOBBIN_GUARDED = false;
};

// Threads may still be using it when the process exits.
static_assert(std::is_trivially_destructible_v<Cache>);
constinit Cache cache;

}  // namespace

void *take_block(size_t size) {
  const size_t room = room_for(size);
  void *block = room <= kLargestCached ? cache.take(room) : nullptr;
  if (block) return block;
  block = os::map_pages(room);
  if (!block && cache.clear()) block = os::map_pages(room);
  return block;
}

void give_block(void *block, size_t size) {
  const size_t room = room_for(size);
  if (room > kLargestCached || !cache.keep(block, room)) os::unmap_pages(block, room);
}

}  // namespace bobbin::plugin
