// The arithmetic of the numeric kernels, written so that a compiler can vectorize it for any
// instruction set. Every step is in doubles, and none may be fused or reordered, so each set gives
// the same bits. All of it is inlined, to take on the instruction set of its caller.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <limits>
#include <type_traits>

namespace bobbin::kernels::loops {

// Running sums side by side: enough to hide the latency of an addition at 512 bits.
inline constexpr int kLanes = 32;

template <int width>
[[gnu::always_inline]] inline void fold(std::array<double, kLanes> &sums) {
  for (int lane = 0; lane < width; lane++) sums[lane] += sums[lane + width];
  if constexpr (width > 1) fold<width / 2>(sums);
}

template <class Term>
[[gnu::always_inline]] inline double add_up(int64_t length, const Term &term) {
  double total = 0;
  int64_t i = 0;
  if (length >= kLanes) {
    std::array<double, kLanes> sums{};
    for (; i + kLanes <= length; i += kLanes) {
#pragma GCC unroll 32
      for (int lane = 0; lane < kLanes; lane++) sums[lane] += term(i + lane);
    }
    fold<kLanes / 2>(sums);
    total = sums[0];
  }
  for (; i < length; i++) total += term(i);
  return total;
}

template <class T>
[[gnu::always_inline]] inline double sum(const T *x, int64_t length) {
  return add_up(length, [=](int64_t i) -> double { return x[i]; });
}

template <class T>
[[gnu::always_inline]] inline double dot(const T *x, const T *y, int64_t length) {
  return add_up(length, [=](int64_t i) { return double{x[i]} * y[i]; });
}

template <class T>
[[gnu::always_inline]] inline void axpy(T *y, double a, const T *x, int64_t length) {
  for (int64_t i = 0; i < length; i++) y[i] = static_cast<T>(y[i] + (a * x[i]));
}

// As Math.min and Math.max. It compares the bits as integers, whose order is exact about -0, and
// has NaNs beyond the infinities. Among negative numbers it is the reverse of their own.
template <class T>
[[gnu::always_inline]] inline std::array<T, 2> min_max(const T *x, int64_t length) {
  using Signed = std::conditional_t<sizeof(T) == 8, int64_t, int32_t>;
  using Unsigned = std::make_unsigned_t<Signed>;
  constexpr T kInfinity = std::numeric_limits<T>::infinity();
  constexpr T kNaN = std::numeric_limits<T>::quiet_NaN();
  if (length == 0) return {kInfinity, -kInfinity};
  Signed least = std::numeric_limits<Signed>::max();
  Signed most = std::numeric_limits<Signed>::min();
  Unsigned most_negative = 0;
  for (int64_t i = 0; i < length; i++) {
    const auto bits = std::bit_cast<Signed>(x[i]);
    least = bits < least ? bits : least;
    most = bits > most ? bits : most;
    most_negative = static_cast<Unsigned>(bits) > most_negative ? bits : most_negative;
  }
  if (most > std::bit_cast<Signed>(kInfinity) ||
      most_negative > std::bit_cast<Unsigned>(-kInfinity))
    return {kNaN, kNaN};
  return {least < 0 ? std::bit_cast<T>(most_negative) : std::bit_cast<T>(least),
          std::bit_cast<T>(most < 0 ? least : most)};
}

struct Bins {
  int32_t count;
  double low;
  double high;
};

// `counts` has one more place than there are bins, for the values that are in none.
template <class T>
[[gnu::always_inline]] inline void histogram(const T *x, int64_t length, Bins bins,
                                             uint32_t *counts) {
  constexpr int64_t kBatch = 256;
  const double count = bins.count;
  const double width = bins.high - bins.low;
  std::array<int32_t, kBatch> places;
  for (int64_t first = 0; first < length; first += kBatch) {
    const int64_t size = std::min(kBatch, length - first);
    for (int64_t i = 0; i < size; i++) {
      const double value = x[first + i];
      // Multiplying first is exact for whole numbers, so one on an edge is in the right bin.
      const double place = (value - bins.low) * count / width;
      const double inside = place < count - 1 ? place : count - 1;
      const double above_low = value >= bins.low ? inside : count;
      places[i] = static_cast<int32_t>(value <= bins.high ? above_low : count);
    }
    for (int64_t i = 0; i < size; i++) counts[places[i]]++;
  }
}

}  // namespace bobbin::kernels::loops
