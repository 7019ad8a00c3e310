#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "core/atomics.h"

namespace bobbin::addon {

// Recycles objects of one type on one thread, and numbers them densely. Whenever none is in use it
// starts again from the first, so a burst walks through memory in order, and it gives back all but
// a few megabytes. An object that is not in use may turn to zeros.
template <class T>
class Slab {
 public:
  uint32_t take() {
    if (!free_.empty()) {
      const uint32_t id = free_.back();
      free_.pop_back();
      if (id >= kMostKept * kChunk) busy_[id / kChunk]++;
      if (free_.size() >= kAhead) prefetch(free_[free_.size() - kAhead]);
      return id;
    }
    if (used_ == chunks_.size() * kChunk) {
      // So that give() cannot fail. Pages that are never written cost nothing.
      if (free_.capacity() < used_ + kChunk) free_.reserve(size_t{2} * (used_ + kChunk));
      busy_.resize(chunks_.size() + 1, kChunk);
      chunks_.push_back(std::make_unique<Chunk>());
    }
    if (used_ + kAhead < chunks_.size() * kChunk) prefetch(used_ + kAhead);
    return used_++;
  }

  void give(uint32_t id) {
    free_.push_back(id);
    if (id >= kMostKept * kChunk && --busy_[id / kChunk] == 0) discard(id / kChunk);
    if (free_.size() < used_) return;
    const size_t burst = (std::exchange(used_, 0) / kChunk) + 1;
    free_.clear();
    const size_t chunks = chunks_.size();
    // Faulting in fresh pages costs more than the tasks do, so enough are kept for a burst as large
    // as the one before this.
    const size_t kept = std::clamp(std::exchange(last_burst_, burst), kKept, kMostKept);
    if (chunks > kept) chunks_.resize(kept);
    busy_.resize(chunks_.size());
    if (chunks > kWorthTrimming) os::trim_memory();
  }

  // Every number in use is below this.
  uint32_t end() const { return used_; }
  T &operator[](uint32_t id) { return (*chunks_[id / kChunk])[id % kChunk]; }

 private:
  static constexpr uint32_t kChunk = 512;
  static constexpr size_t kKept = 64;
  static constexpr size_t kMostKept = 256;
  static constexpr size_t kWorthTrimming = 1024;
  static constexpr uint32_t kAhead = 8;
  using Chunk = std::array<T, kChunk>;

  // A huge burst's pages go back a chunk at a time. All at once, they would stall the event loop.
  void discard(uint32_t chunk) {
    os::discard_pages(chunks_[chunk].get(), sizeof(Chunk));
    busy_[chunk] = 1;  // so that it is not discarded again
  }

  // The object is likely to be in the cache of the pool thread that used it last.
  void prefetch(uint32_t id) {
    const auto address = std::bit_cast<uintptr_t>(&(*this)[id]);
    for (size_t line = 0; line < sizeof(T); line += core::kCacheLine) os::prefetch(address + line);
  }

  std::vector<std::unique_ptr<Chunk>> chunks_;
  std::vector<uint32_t> free_;
  // For each chunk from kMostKept on: how many of its objects are in use or have yet to be taken.
  std::vector<uint16_t> busy_;
  uint32_t used_ = 0;
  size_t last_burst_ = 0;  // in chunks
};

}  // namespace bobbin::addon
