// Dependencies, groups, forks and channels at once, at random, while the controls are worked.
#pragma once

#include <deque>
#include <random>

#include "service.h"

namespace test {

class Scene {
 public:
  Scene(bobbin::pool &pool, unsigned seed) : pool_(pool), random_(seed) {
    CHECK_EQ(bobbin_channel_create(0, &channel_), BOBBIN_OK);
    for (int i = 0; i < 5; i++) {
      bobbin_group *parent = i > 1 ? groups_[below(i)].handle : nullptr;
      groups_.emplace_back(pool, below(3), 1 + below(4), parent);
    }
  }
  Scene(const Scene &) = delete;
  Scene &operator=(const Scene &) = delete;
  ~Scene() { bobbin_channel_release(channel_); }

  void step() {
    const Group &group = groups_[below(groups_.size())];
    const uint32_t choice = below(100);
    if (choice < 80 || jobs_.empty()) {
      submit(below(3) > 0 ? group.handle : nullptr);
    } else if (choice < 84) {
      recent().cancel();
    } else if (choice < 88) {
      group.pause();
    } else if (choice < 92) {
      unpause();
      CHECK(recent().wait() != BOBBIN_DEADLOCK);
    } else if (choice < 95) {
      unpause();
      CHECK_EQ(group.wait(), BOBBIN_OK);
    } else if (choice < 97) {
      group.cancel_all();
    } else if (choice < 98) {
      pool_.purge();
    } else if (choice < 99) {
      pool_.pause();
    } else {
      pool_.resize(below(4));
    }
  }

  void finish() {
    unpause();
    pool_.wait();
    uint64_t runs = 0;
    for (const Job &job : jobs_) {
      const int status = bobbin_future_wait_for(job.future, 0);
      CHECK(status == BOBBIN_OK || status == BOBBIN_CANCELLED || status == BOBBIN_DEPENDENCY);
      if (status == BOBBIN_OK) CHECK(job.runs >= std::max<int64_t>(job.work.block_size * 3, 1));
      if (status == BOBBIN_DEPENDENCY) CHECK_EQ(job.runs.load(), 0);
      CHECK_EQ(job.releases.load(), 1);
      runs += job.runs;
    }
    CHECK_EQ(bobbin_channel_size(channel_), 2 * runs);
    for (const Group &group : groups_) CHECK_EQ(group.counts().queued + group.counts().running, 0U);
    const bobbin_counts counts = pool_.counts();
    CHECK_EQ(counts.queued + counts.running + counts.withheld, 0U);
  }

 private:
  uint32_t below(size_t end) { return random_() % end; }
  const Job &recent() {
    return jobs_[jobs_.size() - 1 - below(std::min<size_t>(jobs_.size(), 12))];
  }

  void unpause() {
    pool_.unpause();
    for (const Group &group : groups_) group.unpause();
  }

  void submit(bobbin_group *group) {
    std::vector<bobbin_future *> after(jobs_.empty() || below(2) == 0 ? 0 : below(3));
    for (bobbin_future *&need : after) need = recent().future;
    const JobOptions job_options{.delay = below(20) == 0 ? 0.1 : 0,
                                 .key = below(4) == 0 ? 1 + below(2) : 0,
                                 .priority = static_cast<int>(below(3)) - 1,
                                 .parts = 3 * (int64_t{below(3)} - 1),
                                 .after_all = &after,
                                 .group = group};
    const bool has_child = below(4) == 0;
    jobs_.emplace_back(pool_, job_options, [this, after, group, has_child] {
      for (bobbin_future *need : after) CHECK_EQ(bobbin_future_wait_for(need, 0), BOBBIN_OK);
      const auto push = [&] { CHECK_EQ(bobbin_channel_push(channel_, "", 0), BOBBIN_OK); };
      pool_.invoke(push, [&] {
        push();
        if (!has_child) return;
        const int status = Job(pool_, {.group = group}).wait();
        CHECK(status == BOBBIN_OK || status == BOBBIN_CANCELLED);
      });
    });
  }

  bobbin::pool &pool_;
  std::mt19937 random_;
  bobbin_channel *channel_ = nullptr;
  std::deque<Group> groups_;
  std::deque<Job> jobs_;
};

inline void play_scene(int threads, uint32_t seed, int steps) {
  Heap heap;
  {
    bobbin::pool pool(
        heap.on(with(options(threads), &bobbin_pool_options::group_policy, seed % 5)));
    Scene scene(pool, (seed * 100) + threads);
    for (int i = 0; i < steps; i++) scene.step();
    scene.finish();
  }
  CHECK_EQ(heap.bytes.load(), 0);
}

}  // namespace test
