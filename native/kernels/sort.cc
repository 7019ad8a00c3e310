// A parallel quicksort, in place, for every typed array. It sorts the elements' bits, so there is
// one for each width. No loop relies on the order to stay in bounds, since the memory may be
// shared.
#include <algorithm>
#include <array>
#include <bit>
#include <span>
#include <type_traits>

#include "kernels/kernels.h"

namespace bobbin::kernels {
namespace {

// As in lib/features/algorithms/sort.ts.
enum class Kind : uint8_t { natural, integer, real };

// Maps bits to a key whose unsigned order is that of the values, with -0 before 0 and NaN last.
template <class T>
class Order {
 public:
  explicit Order(Kind kind) {
    constexpr T kSign = T{1} << ((8 * sizeof(T)) - 1);
    constexpr std::array kFractionBits{0, 10, 23, 52};
    if (kind != Kind::natural) offset_ = kSign;
    if (kind != Kind::real) return;
    flip_ = kSign - 1;
    offset_ -=
        (T{1} << kFractionBits[std::countr_zero(sizeof(T))]) - 1;  // negative NaNs wrap round
  }

  T key(T bits) const { return static_cast<T>(mirror(bits) + offset_); }
  T bits(T key) const { return mirror(static_cast<T>(key - offset_)); }
  bool operator()(T a, T b) const { return key(a) < key(b); }

 private:
  T mirror(T value) const {
    const auto sign =
        static_cast<T>(static_cast<std::make_signed_t<T>>(value) >> ((8 * sizeof(T)) - 1));
    return value ^ (sign & flip_);
  }

  T flip_ = 0;
  T offset_ = 0;
};

constexpr size_t kSmall = 16;
constexpr size_t kWorthForking = 4096;

// The comparisons of Batcher's odd-even merge sort, for kSmall elements.
constexpr auto kNetwork = [] {
  std::array<std::pair<size_t, size_t>, 63> pairs{};
  size_t count = 0;
  for (size_t run = 1; run < kSmall; run *= 2) {
    for (size_t gap = run; gap > 0; gap /= 2) {
      for (size_t i = gap % run; i + gap < kSmall; i++) {
        const bool leads = ((i - (gap % run)) / gap) % 2 == 0;
        if (leads && i / (2 * run) == (i + gap) / (2 * run)) pairs[count++] = {i, i + gap};
      }
    }
  }
  return pairs;
}();

template <class T, size_t... steps>
void sort_keys(std::array<T, kSmall> &keys, std::index_sequence<steps...> /*steps*/) {
  const auto exchange = [](T &a, T &b) {
    const T lower = a < b ? a : b;
    b = a ^ b ^ lower;
    a = lower;
  };
  (exchange(keys[kNetwork[steps].first], keys[kNetwork[steps].second]), ...);
}

template <class T>
void sort_small(std::span<T> values, Order<T> order) {
  values = values.first(std::min<size_t>(values.size(), kSmall));  // GCC cannot tell, and warns
  std::array<T, kSmall> keys;
  keys.fill(static_cast<T>(-1));
  for (size_t i = 0; i < values.size(); i++) keys[i] = order.key(values[i]);
  sort_keys(keys, std::make_index_sequence<kNetwork.size()>());
  for (size_t i = 0; i < values.size(); i++) values[i] = order.bits(keys[i]);
}

// Moves those below the pivot to the front, with no branch, and returns how many they are.
template <class T>
size_t partition(std::span<T> values, Order<T> order, T pivot) {
  size_t below = 0;
#pragma GCC unroll 4
  for (T &place : values) {
    const T value = place;
    place = values[below];
    values[below] = value;
    below += order.key(value) < pivot ? 1 : 0;
  }
  return below;
}

template <class T>
T choose_pivot(std::span<T> values, Order<T> order) {
  const auto median = [](T a, T b, T c) {
    return std::max(std::min(a, b), std::min(std::max(a, b), c));
  };
  const size_t step = values.size() / 9;
  const auto of_three = [&](size_t at) {
    return median(order.key(values[at]), order.key(values[at + (3 * step)]),
                  order.key(values[at + (6 * step)]));
  };
  if (values.size() < 64) return of_three(step);
  return median(of_three(step / 2), of_three(3 * step / 2), of_three(5 * step / 2));
}

template <class T>
struct Part {
  const bobbin_call *call;
  Order<T> order;
  std::span<T> values;
  T floor;     // no key is below it
  int budget;  // of splits, after which the pivots have been too bad

  static void sort_at(void *part) { static_cast<Part *>(part)->sort(); }

  void sort() {
    while (values.size() > kSmall) {
      if (values.size() >= kWorthForking && bobbin_cancelled(call)) return;
      if (budget-- == 0) {
        std::ranges::make_heap(values, order);
        std::ranges::sort_heap(values, order);
        return;
      }
      const T pivot = choose_pivot(values, order);
      if (pivot <= floor) {  // it is the least key, so its equals are where they belong
        if (pivot == static_cast<T>(-1)) return;
        floor = pivot + 1;
        values = values.subspan(partition(values, order, floor));
        continue;
      }
      Part lower = *this;
      lower.values = values.first(partition(values, order, pivot));
      values = values.subspan(lower.values.size());
      floor = pivot;
      const bool forks = std::min(values.size(), lower.values.size()) >= kWorthForking;
      if (forks && bobbin_fork_both(call, sort_at, &lower, sort_at, this) == BOBBIN_OK) return;
      if (lower.values.size() > values.size()) std::swap(lower, *this);
      lower.sort();
    }
    sort_small(values, order);
  }
};

template <class T>
int sort(bobbin_call *call, int64_t begin, int64_t end) {
  const std::span values(static_cast<T *>(call->args[0].data) + begin,
                         static_cast<size_t>(end - begin));
  const Order<T> order(static_cast<Kind>(call->args[1].number));
  if (std::is_sorted(values.begin(), values.end(), order)) return BOBBIN_OK;
  if (std::is_sorted(values.rbegin(), values.rend(), order)) {
    std::ranges::reverse(values);
  } else {
    Part<T>{call, order, values, 0, 3 * static_cast<int>(std::bit_width(values.size()))}.sort();
  }
  return BOBBIN_OK;
}

}  // namespace

int add_sort(const bobbin_host *host) {
  const auto add = [host](auto run, const char *signature) {
    const bobbin_kernel kernel{sizeof kernel, "sort", run, signature, nullptr, nullptr};
    return host->add(host, &kernel);
  };
  return std::max({add(sort<uint8_t>, "(array: mut u8[], kind: u32) -> void"),
                   add(sort<uint16_t>, "(array: mut u16[], kind: u32) -> void"),
                   add(sort<uint32_t>, "(array: mut u32[], kind: u32) -> void"),
                   add(sort<uint64_t>, "(array: mut u64[], kind: u32) -> void")});
}

}  // namespace bobbin::kernels
