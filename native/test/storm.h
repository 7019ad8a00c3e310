// Every control at once, from several threads.
#pragma once

#include <array>
#include <deque>
#include <random>

#include "service.h"
#include "thread.h"

namespace test {

class Storm {
 public:
  Storm(int threads, uint32_t seed, int steps)
      : seed_(seed), steps_(steps), most_(threads + 2), given_(options(threads)) {
    given_.max_queued = seed % 3 == 0 ? 8 : 0;
    given_.when_full = seed % 2 == 0 ? BOBBIN_FULL_CALLER : BOBBIN_FULL_REJECT;
    given_.aging = seed % 4 == 1 ? 0.2 : 0;
    given_.lifo = seed % 5 == 2;
    if (seed % 2 == 1) given_.init = [](void *, uint32_t) -> int { return BOBBIN_OK; };
    given_.group_policy = seed % 17 % 5;
    pool_.reset(given_);
    if (seed % 19 < 8) return;
    groups_.emplace_back(pool_, seed % 3);
    groups_.emplace_back(pool_, 1, 2, groups_[0].handle);
    groups_.emplace_back(pool_, 2);
  }

  void run() {
    std::array<std::deque<Job>, 3> jobs;
    {
      std::deque<Thread> drivers;
      for (size_t i = 0; i < jobs.size(); i++) drivers.emplace_back([&, i] { drive(i, jobs[i]); });
    }
    for (const std::deque<Job> &own : jobs) {
      for (const Job &job : own) CHECK_EQ(job.releases.load(), job.future ? 1 : 0);
    }
    const bobbin_stats stats = stats_of(pool_);
    const uint64_t ended = stats.completed + stats.failed + stats.cancelled + stats.timed_out;
    CHECK_EQ(stats.queued + stats.running + pool_.counts().withheld, 0U);
    CHECK_EQ(stats.refused, refused_.load());
    // A repeat may have been cancelled when it was queued for one more run.
    uint64_t least = tasks_;
    uint64_t most = tasks_ + forks_;
    for (const std::deque<Job> &own : jobs) {
      for (const Job &job : own) {
        if (!job.future || !repeats(job)) continue;
        least += std::max(job.runs - 1, 0);
        most += job.runs;
      }
    }
    CHECK(least <= ended && ended <= most);
  }

 private:
  using Random = std::minstd_rand;

  static constexpr uint64_t kMostRunning = 1 << 16;  // more means that a count has gone below zero

  JobOptions any_options(Random &random) const {
    const auto one_in = [&](int n) { return random() % n == 0; };
    const auto time = [&](int n) {
      return one_in(n) ? 0.01 * static_cast<double>(1 + (random() % 50)) : 0;
    };
    // Tasks with options keep those without from the lock-free way, so some mixes have few.
    if (seed_ % 23 < 10 && !one_in(8)) return {.priority = one_in(3) ? 1 : 0};
    JobOptions job_options{.delay = time(8), .timeout = time(8), .queue_timeout = time(8)};
    if (one_in(3)) {
      job_options.key = 1 + (random() % (keys_.size() - 1));
    } else if (one_in(4)) {
      job_options.thread = BOBBIN_INDEX(static_cast<int64_t>(random() % most_));
    }
    if (one_in(4)) job_options.priority = static_cast<int>(random() % 3) - 1;
    if (one_in(4)) job_options.parts = one_in(2) ? 5 : -40;
    if (!groups_.empty() && one_in(2))
      job_options.group = groups_[random() % groups_.size()].handle;
    return job_options;
  }

  void note(int status, const JobOptions &job_options) {
    if (status == BOBBIN_OK) tasks_ += std::max<int64_t>(job_options.parts, 1);
    if (status == BOBBIN_QUEUE_FULL || status == BOBBIN_TIMEOUT) refused_++;
  }

  static bool repeats(const Job &job) { return job.work.terms && job.work.terms->every > 0; }

  static const Job &recent(Random &random, const std::deque<Job> &jobs) {
    return jobs[jobs.size() - 1 - (random() % std::min<size_t>(jobs.size(), 8))];
  }

  void run_child(const JobOptions &job_options) {
    const Job child(job_options);
    bobbin_run(pool_.handle(), &child.work);
    if (child.releases > 0) note(BOBBIN_OK, job_options);
  }

  // A half that is stolen counts as a task.
  void fork_child(const JobOptions &job_options) {
    forks_++;
    pool_.invoke([] { std::this_thread::yield(); }, [&] { run_child(job_options); });
  }

  // These may help.
  void wait(Random &random, const std::deque<Job> &jobs) {
    const Job &job = recent(random, jobs);
    if (random() % 4 == 0) {
      pool_.wait();
    } else if (job.future && !repeats(job)) {
      CHECK(job.wait() != BOBBIN_LIMIT);
    }
  }

  void work_group(Random &random, std::deque<Job> &jobs) {
    const Group &group = groups_[random() % groups_.size()];
    const auto roll = random() % 3;
    if (roll == 0) CHECK_EQ(group.wait(), BOBBIN_OK);
    if (roll == 1) group.cancel_all();
    if (roll < 2) return;
    group.pause();
    submit(random, jobs);
    group.unpause();
  }

  void submit(Random &random, std::deque<Job> &jobs) {
    JobOptions job_options = any_options(random);
    if (job_options.parts == 0 && random() % 16 == 0) job_options.every = 0.2;
    if (!groups_.empty() && !jobs.empty() && random() % 3 == 0) {
      const Job &needed = recent(random, jobs);
      if (!repeats(needed)) job_options.after = needed.future;
    }
    const auto style = random() % 12;
    // A repeat ends in time, since a stall is found only once nothing else is running.
    const int runs = job_options.every > 0 ? 50 : 0;
    Job &job = jobs.emplace_back(job_options, [this, style, key = job_options.key,
                                               its = any_options(random), left = runs]() mutable {
      if (left == 1) bobbin_stop_repeating(pool_.handle());
      if (left > 0) left--;  // a range's parts share it, and leave it at 0
      CHECK(key == 0 || !std::exchange(keys_[key], true));
      if (style < 2) run_child(its);
      if (style == 2) fork_child(its);
      if (key != 0) keys_[key] = false;
    });
    note(random() % 8 == 0 ? job.submit_within(pool_, 0.1) : job.submit(pool_), job_options);
  }

  void drive(size_t driver, std::deque<Job> &jobs) {
    Random random((uint64_t{seed_} * 7919) + driver + 1);
    bobbin_pool *pool = pool_.handle();
    for (int step = 0; step < steps_; step++) {
      const auto roll = random() % 200;
      const auto size = static_cast<uint32_t>(random() % (most_ + 1));
      if (roll < 140 || jobs.empty()) {
        submit(random, jobs);
      } else if (roll < 146) {
        wait(random, jobs);
      } else if (roll < 152 && !groups_.empty()) {
        work_group(random, jobs);
      } else if (roll < 156) {
        CHECK(pool_.counts().running < kMostRunning);
      } else if (roll < 170) {
        bobbin_future_cancel(recent(random, jobs).future);
      } else if (roll < 180) {
        bobbin_future_wait_for(jobs.back().future, 0.2);
      } else if (roll < 186) {
        bobbin_pool_resize(pool, size, roll % 2 ? size : most_, 1);
      } else if (roll < 191) {
        pool_.pause();
        submit(random, jobs);
        pool_.unpause();
      } else if (roll < 195) {
        CHECK_EQ(bobbin_wait_snapshot(pool), BOBBIN_OK);
      } else if (roll < 198) {
        CHECK_EQ(roll % 2 ? bobbin_purge(pool, nullptr) : bobbin_cancel_all(pool, nullptr),
                 BOBBIN_OK);
      } else if (roll == 198) {
        const int status = bobbin_pool_reset(pool, &given_);
        CHECK(status == BOBBIN_OK || status == BOBBIN_CLOSED);
      } else if (seed_ % 4 == 0) {
        stats_of(pool_);
      }
    }
    pool_.close(seed_ % 7 != 0);
  }

  const uint32_t seed_;
  const int steps_;
  const uint32_t most_;
  bobbin_pool_options given_;
  bobbin::pool pool_{1};
  std::deque<Group> groups_;
  std::array<bool, 5> keys_{};  // whether a task of each is running
  std::atomic<uint64_t> tasks_{0};
  std::atomic<uint64_t> forks_{0};
  std::atomic<uint64_t> refused_{0};
};

}  // namespace test
