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

template <int width, size_t lanes>
[[gnu::always_inline]] inline double fold(std::array<double, lanes> &sums) {
  for (int lane = 0; lane < width; lane++) sums[lane] += sums[lane + width];
  if constexpr (width > 1) fold<width / 2>(sums);
  return sums[0];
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
    total = fold<kLanes / 2>(sums);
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

// A core reads memory faster along a few stretches at once than along one, since the hardware
// fetches ahead in each.
inline constexpr int kStretches = 4;

// A vector that is stored across two cache lines costs as much as two, and arrays seldom begin at
// one.
template <class T>
[[gnu::always_inline]] inline void axpy(T *y, double a, const T *x, int64_t length) {
  constexpr uintptr_t kLine = 64;
  constexpr int64_t kStep = 16;
  const auto updated = [=](int64_t i) { return static_cast<T>(y[i] + (a * x[i])); };
  const auto to_line = static_cast<int64_t>((0 - std::bit_cast<uintptr_t>(y)) % kLine / sizeof(T));
  const int64_t head = std::min(to_line, length);
  // Odd, or arrays of round sizes would have all their stretches in one set of the cache.
  const int64_t steps = (length - head) / kStretches / kStep;
  const int64_t stretch = kStep * (steps > 0 && steps % 2 == 0 ? steps - 1 : steps);
  for (int64_t i = 0; i < head; i++) y[i] = updated(i);
  for (int64_t i = head; i < head + stretch; i += kStep) {
#pragma GCC unroll 4
    for (int k = 0; k < kStretches; k++) {
      std::array<T, kStep> values;  // all are read before any is written, since `x` may be `y`
      for (int64_t j = 0; j < kStep; j++) values[j] = updated(i + (k * stretch) + j);
      for (int64_t j = 0; j < kStep; j++) y[i + (k * stretch) + j] = values[j];
    }
  }
  for (int64_t i = head + (kStretches * stretch); i < length; i++) y[i] = updated(i);
}

// Does `count` rows that are `apart` rows apart. A row's sum does not depend on its company.
template <int count, class T>
[[gnu::always_inline]] inline void multiply_rows(T *out, const T *matrix, const T *x,
                                                 int64_t columns, int64_t apart) {
  constexpr int kRowLanes = 8;
  const auto term = [=](int row, int64_t i) {
    return double{matrix[(row * apart * columns) + i]} * x[i];
  };
  std::array<std::array<double, kRowLanes>, count> sums{};
  const int64_t whole = columns / kRowLanes * kRowLanes;
  for (int64_t i = 0; i < whole; i += kRowLanes) {
#ifndef __clang__
#pragma GCC unroll 1  // or it is unrolled before it can be vectorized
#endif
    for (int lane = 0; lane < kRowLanes; lane++) {
#pragma GCC unroll 4
      for (int row = 0; row < count; row++) sums[row][lane] += term(row, i + lane);
    }
  }
  for (int row = 0; row < count; row++) {
    double total = fold<kRowLanes / 2>(sums[row]);
    for (int64_t i = whole; i < columns; i++) total += term(row, i);
    out[row * apart] = static_cast<T>(total);
  }
}

template <class T>
[[gnu::always_inline]] inline void matvec(T *out, const T *matrix, const T *x, int64_t rows,
                                          int64_t columns) {
  if (columns < kLanes) {  // too short to pay for folding lanes
    for (int64_t row = 0; row < rows; row++)
      out[row] = static_cast<T>(dot(matrix + (row * columns), x, columns));
    return;
  }
  const int64_t apart = rows / kStretches;
  for (int64_t row = 0; row < apart; row++)
    multiply_rows<kStretches>(out + row, matrix + (row * columns), x, columns, apart);
  for (int64_t row = kStretches * apart; row < rows; row++)
    multiply_rows<1>(out + row, matrix + (row * columns), x, columns, 0);
}

// By value, since compilers do not vectorize the references of std::min and std::max.
template <class T>
[[gnu::always_inline]] inline T lesser(T a, T b) {
  return a < b ? a : b;
}

template <class T>
[[gnu::always_inline]] inline T greater(T a, T b) {
  return a > b ? a : b;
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
  const auto note = [&](Signed a, Signed b, Signed c, Signed d) {
    least = lesser(least, lesser(lesser(a, b), lesser(c, d)));
    most = greater(most, greater(greater(a, b), greater(c, d)));
    most_negative =
        greater(most_negative, greater(greater<Unsigned>(a, b), greater<Unsigned>(c, d)));
  };
  // Four stretches side by side hide the latency of a comparison, and that of memory.
  const int64_t quarter = length / 4;
  for (int64_t i = 0; i < quarter; i++) {
    const auto at = [&](int stretch) { return std::bit_cast<Signed>(x[i + (stretch * quarter)]); };
    note(at(0), at(1), at(2), at(3));
  }
  for (int64_t i = 4 * quarter; i < length; i++) {
    const auto bits = std::bit_cast<Signed>(x[i]);
    note(bits, bits, bits, bits);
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
  constexpr int64_t kBatch = 64;  // short, so that the next is fetched while one is counted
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
