// The kernels of bobbin/kernels, each compiled for every instruction set.
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "kernels/kernels.h"
#include "kernels/loops.h"

// MSVC cannot compile one function for another instruction set, and MinGW misaligns AVX's spills.
#if defined(__x86_64__) && !defined(_WIN32)
#define BOBBIN_AVX
#endif

namespace bobbin::kernels {
namespace {

using Run = int(bobbin_call *call, int64_t begin, int64_t end);

constexpr double kMostBins = 1 << 24;
constexpr int64_t kRefused = -1;

template <class T>
T *array(const bobbin_call *call, int index) {
  return static_cast<T *>(call->args[index].data);
}

int64_t length(const bobbin_call *call, int index) { return call->args[index].length; }

template <class T>
bool overlap(const bobbin_call *call, int a, int b) {
  const auto starts_before_end = [&](int one, int other) {
    return std::less()(array<T>(call, one), array<T>(call, other) + length(call, other));
  };
  return length(call, a) > 0 && length(call, b) > 0 && starts_before_end(a, b) &&
         starts_before_end(b, a);
}

template <class T>
[[gnu::always_inline]] inline int sum(bobbin_call *call, int64_t begin, int64_t end) {
  return bobbin_return_f64(call, loops::sum(array<T>(call, 0) + begin, end - begin));
}

template <class T>
[[gnu::always_inline]] inline int dot(bobbin_call *call, int64_t begin, int64_t end) {
  return bobbin_return_f64(
      call, loops::dot(array<T>(call, 0) + begin, array<T>(call, 1) + begin, end - begin));
}

template <class T>
[[gnu::always_inline]] inline int min_max(bobbin_call *call, int64_t begin, int64_t end) {
  const auto [least, most] = loops::min_max(array<T>(call, 0) + begin, end - begin);
  const std::array<double, 2> both{least, most};
  return bobbin_return_array(call, both.data(), both.size());
}

template <class T>
[[gnu::always_inline]] inline int axpy(bobbin_call *call, int64_t begin, int64_t end) {
  loops::axpy(array<T>(call, 0) + begin, call->args[1].number, array<T>(call, 2) + begin,
              end - begin);
  return BOBBIN_OK;
}

template <class T>
int64_t axpy_extent(const bobbin_call *call) {
  const bool shifted = array<T>(call, 0) != array<T>(call, 2) && overlap<T>(call, 0, 2);
  return length(call, 0) == length(call, 2) && !shifted ? length(call, 0) : kRefused;
}

template <class T>
[[gnu::always_inline]] inline int matvec(bobbin_call *call, int64_t begin, int64_t end) {
  const int64_t columns = length(call, 2);
  loops::matvec(array<T>(call, 0) + begin, array<T>(call, 1) + (begin * columns), array<T>(call, 2),
                end - begin, columns);
  return BOBBIN_OK;
}

template <class T>
int64_t matvec_extent(const bobbin_call *call) {
  const int64_t rows = length(call, 0);
  const int64_t cells = length(call, 1);
  const bool fits = rows == 0 ? cells == 0 : cells % rows == 0 && cells / rows == length(call, 2);
  return fits && !overlap<T>(call, 0, 1) && !overlap<T>(call, 0, 2) ? rows : kRefused;
}

template <class T>
[[gnu::always_inline]] inline int histogram(bobbin_call *call, int64_t begin, int64_t end) {
  const loops::Bins bins{static_cast<int32_t>(call->args[1].number), call->args[2].number,
                         call->args[3].number};
  if (end - begin > UINT32_MAX) return bobbin_fail(call, "a count could overflow; use more blocks");
  std::vector<uint32_t> counts(bins.count + 1);
  loops::histogram(array<T>(call, 0) + begin, end - begin, bins, counts.data());
  return bobbin_return_array(call, counts.data(), bins.count);
}

int64_t histogram_extent(const bobbin_call *call) {
  const double bins = call->args[1].number;
  const double width = call->args[3].number - call->args[2].number;
  const bool valid = bins >= 1 && bins <= kMostBins && width > 0 && std::isfinite(width * bins);
  return valid ? length(call, 0) : kRefused;
}

// Each of these is the whole of a kernel, inlined into a function that may use that set.
template <Run run>
[[gnu::flatten]] int portable(bobbin_call *call, int64_t begin, int64_t end) {
  return run(call, begin, end);
}

#ifdef BOBBIN_AVX
template <Run run>
[[gnu::flatten, gnu::target("avx2")]] int avx2(bobbin_call *call, int64_t begin, int64_t end) {
  return run(call, begin, end);
}

template <Run run>
[[gnu::flatten, gnu::target("avx512f,avx512vl,avx512dq")]] int avx512(bobbin_call *call,
                                                                      int64_t begin, int64_t end) {
  return run(call, begin, end);
}
#endif

template <Run run>
Run *built_for([[maybe_unused]] Simd simd) {
#ifdef BOBBIN_AVX
  if (simd == Simd::avx512) return avx512<run>;
  if (simd == Simd::avx2) return avx2<run>;
#endif
  return portable<run>;
}

// `array` is the name of the type in a signature.
template <class T>
int add_all(const bobbin_host *host, Simd simd, const std::string &array) {
  const auto add = [host](const char *name, Run *run, const std::string &signature,
                          int64_t (*extent)(const bobbin_call *) = nullptr) {
    const bobbin_kernel kernel{sizeof kernel, name, run, signature.c_str(), extent, nullptr};
    return host->add(host, &kernel);
  };
  const std::string x = "x: " + array;
  return std::max({
      add("sum", built_for<sum<T>>(simd), "(" + x + ") -> f64"),
      add("dot", built_for<dot<T>>(simd), "(" + x + ", y: " + array + ") -> f64"),
      add("minMax", built_for<min_max<T>>(simd), "(" + x + ") -> f64[]"),
      add("axpy", built_for<axpy<T>>(simd), "(y: mut " + array + ", a: f64, " + x + ") -> void",
          axpy_extent<T>),
      add("matvec", built_for<matvec<T>>(simd),
          "(out: mut " + array + ", matrix: " + array + ", " + x + ") -> void", matvec_extent<T>),
      add("histogram", built_for<histogram<T>>(simd),
          "(" + x + ", bins: u32, low: f64, high: f64) -> u32[]", histogram_extent),
  });
}

}  // namespace

Simd best_simd() {
#ifdef BOBBIN_AVX
  if (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")) return Simd::avx512;
  if (__builtin_cpu_supports("avx2")) return Simd::avx2;
#endif
  return Simd::portable;
}

int add_numeric(const bobbin_host *host, Simd simd) {
  return std::max(add_all<double>(host, simd, "f64[]"), add_all<float>(host, simd, "f32[]"));
}

}  // namespace bobbin::kernels
