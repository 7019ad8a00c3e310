// Statistics, listings and the trace.
#include <filesystem>
#include <fstream>
#include <map>
#include <random>

#include "service.h"

using namespace test;

namespace {

struct TraceFile {
  const std::string path = (std::filesystem::temp_directory_path() /
                            ("bobbin-trace-" + std::to_string(std::random_device()())))
                               .string();

  ~TraceFile() { static_cast<void>(std::remove(path.c_str())); }

  bobbin_pool_options on(int threads) const {
    return with(options(threads), &bobbin_pool_options::trace, path.c_str());
  }

  std::string text() const { return (std::ostringstream() << std::ifstream(path).rdbuf()).str(); }

  int count(const std::string &part) const {
    const std::string all = text();
    int found = 0;
    for (size_t at = all.find(part); at != std::string::npos; at = all.find(part, at + 1)) found++;
    return found;
  }
};

}  // namespace

TEST_POOLS(stats_count_each_outcome_and_time_from_the_first_call) {
  bobbin::pool pool(options(threads));
  pool.run_blocks(0, 4, [](int64_t, int64_t) {}, 4);
  CHECK_EQ(stats_of(pool).run.count, 0U);
  pool.pause();
  const Job slow(pool, {.parts = 5}, [] {
    const Stopwatch watch;
    until([&] { return watch.ms() >= 1; });
  });
  const Job failing(pool, {}, [] { throw std::runtime_error("no"); });
  Job(pool, {.parts = 3}).cancel();
  CHECK_EQ(Job(pool, {.queue_timeout = 2}).wait(), BOBBIN_TIMEOUT);
  pool.unpause();
  settle(pool);
  const bobbin_stats stats = stats_of(pool);
  using Counts = std::vector<uint64_t>;
  CHECK_EQ(Counts({stats.completed, stats.failed, stats.cancelled, stats.timed_out}),
           Counts{9, 1, 3, 1});
  CHECK_EQ(Counts({stats.peak_queued, stats.wait.count, stats.run.count}), Counts{9, 6, 6});
  CHECK(stats.wait.p50 >= 2 && stats.run.p50 >= 1 && stats.timed >= 3);
  double busy = 0;
  for (int i = 0; i < threads; i++) {
    bobbin_thread thread{sizeof thread, 0, 0, 0};
    CHECK_EQ(bobbin_pool_thread(pool.handle(), i, &thread), BOBBIN_OK);
    busy += thread.busy;
  }
  CHECK(threads == 0 || busy >= 5);
}

TEST(a_listing_gives_each_state) {
  bobbin::pool pool(1);
  const Job resting(pool, {.every = kHour, .label = "resting"});
  settle(pool);
  const Gate gate(pool, 1, {.label = "running"});
  const Job queued(pool, {.thread = BOBBIN_INDEX(0), .label = "queued", .priority = 3, .parts = 4});
  const Job delayed(pool, {.delay = kHour, .label = "delayed"});
  using Listing = std::map<std::string, Steps>;
  Listing listing;
  const auto note = [](void *user, const bobbin_task_info *task) {
    (*static_cast<Listing *>(user))[{task->label, task->label_length}] = {
        task->state, task->priority, task->thread, static_cast<int64_t>(task->count)};
  };
  CHECK_EQ(bobbin_pool_tasks(pool.handle(), note, &listing), BOBBIN_OK);
  CHECK(listing == Listing({{"running", {BOBBIN_RUNNING, 0, 0, 1}},
                            {"queued", {BOBBIN_QUEUED, 3, 0, 4}},
                            {"delayed", {BOBBIN_DELAYED, 0, BOBBIN_NONE, 1}},
                            {"resting", {BOBBIN_RESTING, 0, BOBBIN_NONE, 1}}}));
  CHECK_EQ(pool.counts().withheld, 1U);
}

TEST_POOLS(a_trace_has_every_task_across_a_reset) {
  const TraceFile file;
  bobbin::pool pool(file.on(threads));
  for (int round = 0; round < 2; round++) {
    CHECK_EQ(Job(pool, {.label = "step", .parts = 100}).wait(), BOBBIN_OK);
    pool.reset(file.on(threads));
  }
  pool.close();
  CHECK_EQ(file.count(R"("name":"step")"), 200);
  CHECK(file.text().starts_with("[{") && file.text().ends_with("}\n]\n"));
}

TEST(a_trace_is_written_unasked_and_closes_once_its_writer_is_asleep) {
  const TraceFile file;
  bobbin::pool pool(file.on(1));
  for (int round = 1; round <= 2; round++) {
    CHECK_EQ(Job(pool, {.label = "step"}).wait(), BOBBIN_OK);
    until([&] { return file.count(R"("name":"step")") == round; });
  }
  pool.close();
}

TEST(a_trace_makes_json_of_any_label) {
  const TraceFile file;
  for (const auto &[label, json] : std::map<const char *, std::string>{
           {"a\"b\\", R"(a\u0022b\u005c)"},
           {"\n\x01\x1f", R"(\u000a\u0001\u001f)"},
           {"é€🧵", "é€🧵"},
           {"\x80z\xff", R"(\ufffdz\ufffd)"},
           {"\xe2\x82", R"(\ufffd\ufffd)"},                      // cut short
           {"\xc0\xa2", R"(\ufffd\ufffd)"},                      // overlong
           {"\xed\xa0\x80", R"(\ufffd\ufffd\ufffd)"},            // a surrogate
           {"\xf4\x90\x80\x80", R"(\ufffd\ufffd\ufffd\ufffd)"},  // past the last code point
       }) {
    bobbin::pool pool(with(file.on(0), &bobbin_pool_options::name, label));
    CHECK_EQ(Job(pool, {.label = label}).wait(), BOBBIN_OK);
    pool.close();
    CHECK_EQ(file.count(R"("name":")" + json + "\","), 2);
  }
}

TEST(tasks_that_ran_before_timing_began_add_no_busy_time_in_a_pool_with_aging) {
  bobbin::pool pool(with(options(1), &bobbin_pool_options::aging, kHour));
  Gate gate(pool, 1);
  for (int i = 0; i < 10; i++) pool.detach_task([] {});
  gate.open();
  settle(pool);
  stats_of(pool);
  bobbin_thread thread{};
  thread.size = sizeof thread;
  CHECK_EQ(bobbin_pool_thread(pool.handle(), 0, &thread), BOBBIN_OK);
  CHECK_EQ(thread.busy, 0);
}
