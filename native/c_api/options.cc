// Reading what a C caller asks for.
#include "c_api/handle.h"
#include "c_api/sized.h"

namespace bobbin::c_api {
namespace {

bool read_placement(const bobbin_pool_options &given, os::Placement &placement) {
  if (given.os_priority < -20 || given.os_priority > 19) return false;
  if (given.os_priority != 0) placement.niceness = given.os_priority;
  placement.spread = given.spread != 0;
  if (given.numa_node > 0) {
    placement.cpus = os::cpus_of_numa_node(given.numa_node - 1);
    return given.cpu_count == 0 && placement.cpus.any();
  }
  for (uint32_t i = 0; i < given.cpu_count; i++) {
    if (!given.cpus || given.cpus[i] >= placement.cpus.size()) return false;
    placement.cpus.set(given.cpus[i]);
  }
  return true;
}

}  // namespace

bool read_size(int64_t min, int64_t max, double idle, core::Size &size) {
  if (min > max || max > core::kMaxThreads || !(idle >= 0)) return false;
  size = {static_cast<uint32_t>(min), static_cast<uint32_t>(max),
          core::duration(idle > 0 ? idle : core::kDefaultIdleMs)};
  return true;
}

bool read_options(const bobbin_pool_options *sized, bobbin_pool_options &given,
                  core::Options &options) {
  given = {};
  if ((sized && !read_sized(sized, given)) || !read_placement(given, options.placement))
    return false;
  const bool spin_fits =
      given.spin == BOBBIN_NONE || (given.spin >= 0 && given.spin <= core::kMaxSpinMs);
  const bool stack_fits = given.stack_size == 0 || (given.stack_size >= core::kLeastStack &&
                                                    given.stack_size <= core::kMostStack);
  if (!spin_fits || !stack_fits || given.threads < BOBBIN_NONE || given.max_threads < 0 ||
      !(given.aging >= 0) || given.max_queued < BOBBIN_NONE || given.group_policy < 0 ||
      given.group_policy > BOBBIN_GROUPS_ADAPTIVE ||
      (given.when_full != BOBBIN_FULL_REJECT && given.when_full != BOBBIN_FULL_CALLER)) {
    return false;
  }
  int64_t min = std::max(given.threads, 0);
  if (given.threads == 0)
    min = given.max_threads > 0 ? 1 : core::default_thread_count(options.placement.cpus);
  options.spin_grows = given.spin == 0;
  options.spin_ms = given.spin == 0 ? core::kDefaultSpinMs : std::max(given.spin, 0.0);
  options.name = given.name ? given.name : "";
  options.init = given.init;
  options.cleanup = given.cleanup;
  options.user = given.user;
  if (given.max_queued != 0) options.max_queued = std::max<int64_t>(given.max_queued, 0);
  options.groups = {static_cast<int32_t>(given.group_policy), given.prefer, given.user};
  options.lifo = given.lifo != 0;
  options.aging = core::duration(given.aging);
  if (given.stack_size > 0) options.stack_bytes = given.stack_size;
  return read_size(min, given.max_threads > 0 ? given.max_threads : min, given.idle_timeout,
                   options.size);
}

bool read_terms(const bobbin_terms *sized, const bobbin_pool &pool, Request &request) {
  bobbin_terms terms;
  if (!read_sized(sized, terms)) return false;
  for (const double ms : {terms.delay, terms.every, terms.timeout, terms.queue_timeout}) {
    if (!(ms >= 0)) return false;
  }
  if (terms.thread < 0 || terms.thread > core::kMaxThreads) return false;
  if (terms.thread > 0 && terms.key != 0) return false;
  if (terms.group && terms.group->pool != &pool) return false;
  if (terms.after_count > INT32_MAX || (!terms.after && terms.after_count > 0)) return false;
  request.after = {terms.after, terms.after_count};
  if (std::ranges::count(request.after, nullptr) > 0) return false;
  static_cast<core::TaskOptions &>(request) = {
      .delay = core::duration(terms.delay),
      .every = core::duration(terms.every),
      .timeout = core::duration(terms.timeout),
      .queue_timeout = core::duration(terms.queue_timeout),
      .key = terms.key != 0 ? std::optional(terms.key) : std::nullopt,
      .thread = terms.thread > 0 ? static_cast<uint16_t>(terms.thread - 1) : core::Task::kNoSlot,
      .label = terms.label ? terms.label : "",
      .group = static_cast<core::Group *>(terms.group),
      .holds = static_cast<uint32_t>(terms.after_count)};
  return true;
}

}  // namespace bobbin::c_api
