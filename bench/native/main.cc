// Usage: <row> <threads> <variant>. Prints the median nanoseconds of one operation.
#include <algorithm>
#include <array>
#include <bit>
#include <iostream>
#include <numeric>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "contender.h"
#include "counted.h"

namespace {

constexpr int64_t kTasks = 1'000'000;

// `nanos` is the work of the whole loop, so two threads could do it in half of that.
double looped(const Contender &contender, int64_t nanos) {
  constexpr int64_t kLoops = 100;
  return counted(2 * kLoops,
                 [&] {
                   for (int64_t i = 0; i < kLoops; i++) contender.loop(nanos / 2);
                 }) /
         kLoops;
}

double produced(const Contender &contender) {
  constexpr int kProducers = 4;
  return counted(kTasks,
                 [&] {
                   std::array<std::thread, kProducers> producers;
                   for (auto &each : producers)
                     each = std::thread(contender.tasks, kTasks / kProducers);
                   for (auto &each : producers) each.join();
                 }) /
         kTasks;
}

double nested(const Contender &contender) {
  constexpr int kIndex = 28;
  constexpr int64_t kCalls = 1'028'457;
  return median_nanos([&] {
           if (contender.fibonacci(kIndex) != 317'811) throw std::runtime_error("a wrong number");
         }) /
         kCalls;
}

// Only the sort is timed.
double sorted(const Contender &contender) {
  std::mt19937_64 bits(std::random_device{}());
  std::vector<double> values(10'000'000);
  const auto checksum = [&] {
    return std::transform_reduce(values.begin(), values.end(), uint64_t{0}, std::plus(),
                                 std::bit_cast<uint64_t, double>);
  };
  for (double &value : values) value = std::generate_canonical<double, 53>(bits);
  const uint64_t before = checksum();
  const double nanos =
      nanos_of([&] { contender.sort(values.data(), values.data() + values.size()); });
  if (!std::ranges::is_sorted(values) || checksum() != before)
    throw std::runtime_error("a wrong order");
  return nanos;
}

double run(const Contender &contender, const std::string &row) {
  if (row == "c-fork-join") {
    constexpr int64_t kLoops = 10'000;
    return counted(2 * kLoops,
                   [&] {
                     for (int64_t i = 0; i < kLoops; i++) contender.fork_join();
                   }) /
           kLoops;
  }
  if (row == "c-loop 20us") return looped(contender, 20'000);
  if (row == "c-loop 200us") return looped(contender, 200'000);
  if (row == "c-nested") return nested(contender);
  if (row == "sort") return sorted(contender);
  if (row == "graph") {
    constexpr int64_t kSide = 256;
    return counted(kSide * kSide, contender.wavefront(kSide)) / (kSide * kSide);
  }
  if (row == "c-tasks") return counted(kTasks, [&] { contender.tasks(kTasks); }) / kTasks;
  if (row == "c-producers") return produced(contender);
  constexpr int64_t kLength = 10'000;
  std::vector<double> out(kLength);
  const double nanos = median_nanos([&] { contender.skewed_loop(out.data(), kLength); });
  for (int64_t i = 0; i < kLength; i++) {
    if (2 * out[i] != static_cast<double>(i * (i + 1))) throw std::runtime_error("a wrong sum");
  }
  return nanos;
}

}  // namespace

int main(int argc, char **argv) try {
  if (argc != 4) throw std::runtime_error("usage: <row> <threads> <variant>");
  const Contender contender = make_contender(std::stoi(argv[2]), argv[3]);
  print_rounds([&] { return run(contender, argv[1]); });
} catch (const std::exception &error) {
  std::cerr << error.what() << '\n';
  return 1;
}
