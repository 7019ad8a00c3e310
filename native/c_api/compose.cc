// Forks and groups, from C.
#include "c_api/handle.h"
#include "c_api/sized.h"

namespace bobbin::c_api {
namespace {

core::Group &group_of(bobbin_group *group) { return *static_cast<core::Group *>(group); }

}  // namespace

int run_both(bobbin_pool *pool, bobbin_task_fn *first, void *first_user, bobbin_task_fn *second,
             void *second_user) {
  if (!first || !second) return BOBBIN_INVALID_ARGUMENT;
  return Handle::of(pool).run_both({first, first_user}, {second, second_user});
}

int group_create(bobbin_pool *pool, const bobbin_group_options *sized, bobbin_group **group) {
  if (!group) return BOBBIN_INVALID_ARGUMENT;
  *group = nullptr;
  bobbin_group_options given{};
  if (sized && !read_sized(sized, given)) return BOBBIN_INVALID_ARGUMENT;
  const double weight = given.weight == 0 ? 1 : given.weight;
  if (!core::is_weight(weight) || (given.parent && given.parent->pool != pool))
    return BOBBIN_INVALID_ARGUMENT;
  *group = Handle::of(pool).make_group({.parent = static_cast<core::Group *>(given.parent),
                                        .limit = given.limit > 0 ? given.limit : UINT64_MAX,
                                        .weight = weight,
                                        .user = given.user});
  if (!*group) return BOBBIN_LIMIT;
  (*group)->pool = pool;
  Handle::of(pool).retain();
  return BOBBIN_OK;
}

void group_release(bobbin_group *group) {
  Handle &pool = Handle::of(group->pool);
  pool.release_group(group_of(group));
  pool.release();
}

int group_wait(bobbin_group *group, const double *ms) {
  core::Nanos deadline = 0;
  if (!read_deadline(ms, deadline)) return BOBBIN_INVALID_ARGUMENT;
  return Handle::of(group->pool).wait(group_of(group), deadline);
}

int group_set_paused(bobbin_group *group, int paused) {
  Handle::of(group->pool).set_paused(group_of(group), paused != 0);
  return BOBBIN_OK;
}

int group_cancel_all(bobbin_group *group, uint64_t *cancelled) {
  const uint64_t count = Handle::of(group->pool).cancel_all(group_of(group));
  if (cancelled) *cancelled = count;
  return BOBBIN_OK;
}

int group_counts(bobbin_group *group, bobbin_counts *out) {
  return write_sized(Handle::of(group->pool).counts(group_of(group)), out)
             ? BOBBIN_OK
             : BOBBIN_INVALID_ARGUMENT;
}

}  // namespace bobbin::c_api
