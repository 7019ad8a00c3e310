// How a range of indices splits into parts.
#pragma once

#include <algorithm>
#include <cstdint>

#include "os/os.h"

namespace bobbin::core {

enum class Shape : uint8_t {
  blocks,    // a given number of parts; the first `length % parts` are one longer
  sized,     // parts of a given length; the last may be shorter
  balanced,  // one part, which threads share in chunks that they size as they go
};

// What one thread runs at one go: a part, or a chunk of a balanced loop's only part.
struct Span {
  uint64_t part = 0;
  int64_t begin = 0;
  int64_t end = 0;
};

// Offsets are unsigned, so no range of int64_t overflows.
struct Range {
  int64_t first = 0;
  uint64_t length = 1;
  // The number of blocks, or the size of one. Of a balanced loop of JavaScript, its next chunk.
  uint64_t count = 1;

  int64_t at(uint64_t offset) const {
    return static_cast<int64_t>(static_cast<uint64_t>(first) + offset);
  }

  // The pair below is not for a balanced loop.
  uint64_t blocks(Shape shape) const {
    if (shape == Shape::blocks) return count;
    return count == 1 ? length : ((length - 1) / count) + 1;
  }

  Span block(uint64_t part, Shape shape) const {
    if (shape == Shape::sized) {
      return {part, at(part * count),
              at((part * count) + std::min(count, length - (part * count)))};
    }
    if (count == 1) return {0, first, at(length)};
    const uint64_t shorter = length / count;
    const uint64_t longer = length % count;
    const uint64_t offset = (part * shorter) + std::min(part, longer);
    return {part, at(offset), at(offset + shorter + (part < longer ? 1 : 0))};
  }
};

// The longest chunk of a balanced loop to take after `span` took `time`. Chunks start at one index
// and grow toward 50 µs: long enough to hide the cost of claiming one, and short enough that
// urgent work, a failure or a costly stretch of the range is met soon.
inline uint64_t next_chunk(const Span &span, os::Nanos time) {
  constexpr double kTarget = 50'000;
  constexpr double kGrowth = 8;
  constexpr double kLongest = 0x1p62;
  const double factor =
      std::min(kGrowth, kTarget / static_cast<double>(std::max<os::Nanos>(time, 1)));
  const double length = static_cast<double>(span.end - span.begin) * factor;
  return static_cast<uint64_t>(std::clamp(length, 1.0, kLongest));
}

}  // namespace bobbin::core
