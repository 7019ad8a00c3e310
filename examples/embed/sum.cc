// The pool from C++: lambdas, and a future with a result.
#include <atomic>
#include <bobbin/pool.hpp>
#include <iostream>

int main() try {
  bobbin::pool pool(4);
  bobbin::future<int64_t> sum = pool.submit_task([&pool] {
    std::atomic<int64_t> total{0};
    pool.run_blocks(0, 1'000'000, [&](int64_t begin, int64_t end) {
      int64_t part = 0;
      for (int64_t i = begin; i < end; i++) part += i;
      total += part;
    });
    return total.load();
  });
  std::cout << "sum: " << sum.get() << '\n';
} catch (const std::exception &error) {
  std::cerr << error.what() << '\n';
  return 1;
}
