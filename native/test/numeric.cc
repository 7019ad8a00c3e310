// Each instruction set that this CPU has, against plain loops. It needs no pool.
#include <bit>
#include <cmath>
#include <cstring>
#include <iostream>
#include <map>
#include <random>
#include <span>

#include "harness.h"
#include "kernels/kernels.h"

using namespace test;
using bobbin::kernels::Simd;

namespace {

constexpr int64_t kRows = 11;  // of a matrix: enough for some to go side by side, and some alone
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// As much of a host as these kernels ask for.
template <class T>
class Kernels : bobbin_host, bobbin_call {
 public:
  explicit Kernels(Simd simd) : bobbin_host{sizeof(bobbin_host), keep}, bobbin_call{} {
    CHECK_EQ(bobbin::kernels::add_numeric(this, simd), BOBBIN_OK);
  }

  // Its result is in `number` or `elements`.
  template <class... Args>
  const Kernels &run(const std::string &name, int64_t begin, int64_t end, Args... given) {
    static constexpr bobbin_call_api kApi = [] {
      bobbin_call_api table{};
      table.return_f64 = [](bobbin_call *call, double value) -> int {
        static_cast<Kernels *>(call)->number = value;
        return BOBBIN_OK;
      };
      table.return_array = [](bobbin_call *call, const void *data, int64_t length) -> int {
        auto &self = *static_cast<Kernels *>(call);
        const auto *doubles = static_cast<const double *>(data);
        const auto *counts = static_cast<const uint32_t *>(data);
        self.arg_count == 1 ? self.elements.assign(doubles, doubles + length)
                            : self.elements.assign(counts, counts + length);
        return BOBBIN_OK;
      };
      return table;
    }();
    const std::array all{argument(given)...};
    api = &kApi;
    args = all.data();
    arg_count = all.size();
    CHECK_EQ(runs_.at(name)(this, begin, end), BOBBIN_OK);
    args = nullptr;
    return *this;
  }

  double number = 0;
  std::vector<double> elements;

 private:
  static int keep(const bobbin_host *host, const bobbin_kernel *kernel) {
    if (std::strstr(kernel->signature, sizeof(T) == 8 ? "x: f64[]" : "x: f32[]"))
      static_cast<const Kernels *>(host)->runs_[kernel->name] = kernel->run;
    return BOBBIN_OK;
  }

  static bobbin_arg argument(double value) { return {nullptr, 0, value, 0, {}}; }
  static bobbin_arg argument(std::span<T> values) {
    return {values.data(), std::ssize(values), 0, 0, {}};
  }

  mutable std::map<std::string, decltype(bobbin_kernel::run)> runs_;
};

bool same(double a, double b) {
  return std::isnan(a) ? std::isnan(b) : std::bit_cast<uint64_t>(a) == std::bit_cast<uint64_t>(b);
}

// Small quarters, whose sums are exact in any order, and now and then something else.
template <class T>
std::vector<T> numbers(std::mt19937 &random, size_t length) {
  constexpr std::array kOdd{kNaN, -kNaN, kInfinity, -kInfinity, -0.0, 0.0};
  const int least = std::array{-40, -40, 0, -81}[random() % 4];
  std::vector<T> values(length);
  for (T &value : values) value = static_cast<T>(least + static_cast<int>(random() % 81)) / 4;
  for (auto left = length > 0 ? random() % 3 : 0; left > 0; left--)
    values[random() % length] = static_cast<T>(kOdd[random() % kOdd.size()]);
  return values;
}

template <class T>
double plain_dot(const T *x, const T *y, int64_t length) {
  double total = 0;
  for (int64_t i = 0; i < length; i++) total += double{x[i]} * y[i];
  return total;
}

template <class T>
void check_reductions(Kernels<T> &kernels, std::span<T> x, std::span<T> y, int64_t begin) {
  const int64_t end = std::ssize(x);
  double sum = 0;
  double least = kInfinity;
  double most = -kInfinity;
  std::vector<double> counts(7);
  for (const double value : x.subspan(begin)) {
    sum += value;
    if (std::isnan(value) || value < least || (value == least && std::signbit(value)))
      least = value;
    if (std::isnan(value) || value > most || (value == most && !std::signbit(value))) most = value;
    if (value >= -8 && value <= 6) counts[std::min(static_cast<int>((value + 8) / 2), 6)]++;
  }
  CHECK(same(kernels.run("sum", begin, end, x).number, sum));
  CHECK(same(kernels.run("dot", begin, end, x, y).number,
             plain_dot(x.data() + begin, y.data() + begin, end - begin)));
  CHECK(same(kernels.run("minMax", begin, end, x).elements[0], least));
  CHECK(same(kernels.elements[1], most));
  CHECK_EQ(kernels.run("histogram", begin, end, x, 7.0, -8.0, 6.0).elements, counts);
}

template <class T>
void check_writes(Kernels<T> &kernels, std::span<T> x, std::span<T> y, std::span<T> matrix,
                  int64_t begin) {
  const int64_t columns = std::ssize(x);
  std::array<T, kRows> out{};
  out.fill(7);
  kernels.run("matvec", 1, kRows, std::span<T>(out), matrix, x);
  CHECK_EQ(out[0], 7);
  for (int64_t row = 1; row < kRows; row++) {
    CHECK(same(out[row],
               static_cast<T>(plain_dot(matrix.data() + (row * columns), x.data(), columns))));
  }
  const std::vector<T> before(y.begin(), y.end());
  kernels.run("axpy", begin, columns, y, 0.1, x);
  for (int64_t i = 0; i < columns; i++)
    CHECK(same(y[i], i < begin ? before[i] : static_cast<T>(before[i] + (0.1 * x[i]))));
  const std::vector<T> alone(x.begin(), x.end());
  kernels.run("axpy", 0, columns, x, 2.0, x);
  for (int64_t i = 0; i < columns; i++) CHECK(same(x[i], 3 * alone[i]));
}

template <class T>
void check_against_plain_loops(Simd simd) {
  Kernels<T> kernels(simd);
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed,cert-msc51-cpp)
  for (size_t round = 0; round < 3000; round++) {
    const size_t length = round % 10 == 0 ? random() % 1100 : random() % 140;
    // Each view starts off any boundary, and ends where AddressSanitizer would see an overrun.
    std::vector<T> x = numbers<T>(random, length + (random() % 17));
    std::vector<T> y = numbers<T>(random, length + (random() % 17));
    std::vector<T> matrix = numbers<T>(random, kRows * length);
    const auto begin = static_cast<int64_t>(round % 2 == 0 ? 0 : random() % (length + 1));
    const std::span xs = std::span(x).last(length);
    const std::span ys = std::span(y).last(length);
    check_reductions(kernels, xs, ys, begin);
    check_writes(kernels, xs, ys, std::span(matrix), begin);
  }
}

template <class Check>
void each_simd(const Check &check) {
  for (int simd = 0; simd <= static_cast<int>(bobbin::kernels::best_simd()); simd++) {
    std::cerr << "  " << std::array{"portable", "AVX2", "AVX-512"}[simd] << '\n';
    check(static_cast<Simd>(simd));
  }
}

}  // namespace

TEST(each_kernel_agrees_with_a_plain_loop) {
  each_simd(check_against_plain_loops<double>);
  each_simd(check_against_plain_loops<float>);
}

// A fused or a reordered step would change its last bits.
TEST(a_sum_that_rounds_has_the_same_bits_everywhere) {
  std::vector<double> x(1001);
  for (size_t i = 0; i < x.size(); i++)
    x[i] = (i % 2 == 0 ? 1e3 : -1e3) / static_cast<double>(i + 7);
  std::vector<double> y(x.rbegin(), x.rend());
  std::ranges::rotate(y, y.begin() + 1);
  std::array<double, 32> lanes{};
  for (size_t i = 0; i < 992; i++) lanes[i % 32] += x[i] * y[i];
  for (size_t width = 16; width > 0; width /= 2) {
    for (size_t i = 0; i < width; i++) lanes[i] += lanes[i + width];
  }
  for (size_t i = 992; i < x.size(); i++) lanes[0] += x[i] * y[i];
  each_simd([&](Simd simd) {
    const double dot = Kernels<double>(simd).run("dot", 0, 1001, std::span(x), std::span(y)).number;
    CHECK(same(dot, lanes[0]));
  });
}

TEST(a_row_of_a_matrix_has_the_same_bits_in_any_block) {
  std::vector<double> matrix(kRows * 101);
  for (size_t i = 0; i < matrix.size(); i++)
    matrix[i] = (i % 2 == 0 ? 1e3 : -1e3) / static_cast<double>(i + 7);
  std::vector<double> x(matrix.rbegin(), matrix.rbegin() + 101);
  std::vector<double> singly(kRows);
  for (int64_t row = 0; row < kRows; row++) {
    Kernels<double>(Simd::portable)
        .run("matvec", row, row + 1, std::span(singly), std::span(matrix), std::span(x));
  }
  each_simd([&](Simd simd) {
    std::vector<double> out(kRows);
    Kernels<double>(simd).run("matvec", 0, kRows, std::span(out), std::span(matrix), std::span(x));
    CHECK_EQ(out, singly);
  });
}
