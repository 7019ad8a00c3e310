// The alarm heap and the histogram, against plain references; and a thread's pace and spin.
#include <random>
#include <set>

#include "core/histogram.h"
#include "core/pace.h"
#include "core/policy/timers.h"
#include "core/spin.h"
#include "harness.h"

using namespace bobbin::core;

TEST(alarms_come_in_the_order_of_a_sorted_set) {
  std::mt19937 random(1);  // NOLINT(cert-msc51-cpp,cert-msc32-c): a failure must repeat
  std::vector<Alarm> all(200);
  Timers timers(nullptr, nullptr);
  std::set<std::pair<Nanos, Alarm *>> sorted;
  for (int step = 0; step < 100'000; step++) {
    const bool first = random() % 4 == 0 && !sorted.empty();
    Alarm *alarm = first ? sorted.begin()->second : &all[random() % all.size()];
    sorted.erase({alarm->when, alarm});
    if (random() % 3 == 0) {
      timers.clear(*alarm);
      CHECK(!alarm->is_set());
    } else {
      const auto when = static_cast<Nanos>(step + (random() % 500));
      timers.set(*alarm, when);
      sorted.emplace(when, alarm);
    }
    Nanos due = 0;
    timers.prepare_to_sleep(due);
    CHECK_EQ(due, sorted.empty() ? kNever : sorted.begin()->first);
  }
}

TEST(a_percentile_is_at_most_a_sixteenth_too_high) {
  std::mt19937_64 random(1);  // NOLINT(cert-msc51-cpp,cert-msc32-c): a failure must repeat
  CHECK_EQ(Histogram().summary().p99, 0);
  for (int round = 0; round < 630; round++) {
    Histogram histogram;
    std::vector<Nanos> times(1 + (random() % 300));
    for (Nanos &time : times)
      histogram.add(time = static_cast<Nanos>(random() >> (1 + (round % 63))));
    std::ranges::sort(times);
    const bobbin_times got = histogram.summary();
    CHECK_EQ(got.count, times.size());
    CHECK_EQ(got.max, milliseconds(times.back()));
    for (const auto &[percent, value] : {std::pair{50, got.p50}, {90, got.p90}, {99, got.p99}}) {
      const double exact = milliseconds(times[((times.size() * percent) - 1) / 100]);
      CHECK(value >= exact && value <= exact * 17 / 16 && value <= got.max);
    }
  }
}

TEST(a_pace_waits_ever_more_rarely_until_a_wait_yields_a_batch) {
  Pace pace;
  const auto skipped_until_due = [&] {
    int count = 0;
    for (; !pace.is_due(); count++) pace.skipped();
    return count;
  };
  for (const int gap : {4, 8, 16, 32, 64, 128, 256, 256}) {
    CHECK_EQ(skipped_until_due(), gap);
    pace.tried(false);
  }
  pace.tried(true);
  pace.skipped();
  CHECK(pace.is_stream() && pace.is_due());
  pace.tried(false);
  CHECK_EQ(skipped_until_due(), 4);
}

TEST(spins_that_find_nothing_are_skipped_ever_more_often_until_one_finds_something) {
  AdaptiveSpin spin;
  const auto skipped = [&] {
    int count = 0;
    while (spin.next(10, 0) == 0) count++;
    return count;
  };
  for (const int expected : {0, 1, 3, 7, 15, 31, 31}) {
    spin.missed(10);
    CHECK(skipped() == expected);
  }
  spin.hit();
  spin.missed(10);
  CHECK(skipped() == 0);
}

TEST(a_spin_grows_to_cover_the_last_wait_unless_that_was_too_long) {
  constexpr Nanos kHour = 3'600'000'000'000;  // so that the test's own time is nothing
  const auto after = [](Nanos waited, Nanos longest) {
    AdaptiveSpin spin;
    spin.missed(waited);
    spin.arrived();
    return spin.next(10, longest);
  };
  CHECK(after(kHour, 10 * kHour) / kHour == 2);
  CHECK(after(7 * kHour, 10 * kHour) == 10 * kHour);
  CHECK(after(11 * kHour, 10 * kHour) == 10);
  CHECK(after(kHour, 0) == 10);
}

TEST(a_spinner_yields_only_to_the_other_side_on_its_own_cpu) {
  constexpr auto submitter = SpinnerCpus::Side::submitter;
  constexpr auto isolate = SpinnerCpus::Side::isolate;
  SpinnerCpus cpus;
  CHECK(!cpus.note(submitter, -1));
  CHECK(!cpus.note(submitter, 3));
  CHECK(!cpus.note(submitter, 3));
  CHECK(!cpus.note(isolate, 2));
  CHECK(cpus.note(submitter, 2));
  CHECK(cpus.note(isolate, 2));
  CHECK(!cpus.note(isolate, 3));
}
