#pragma once

#include <bobbin/pool.h>

#include "c_api/records.h"
#include "core/pool.h"

namespace bobbin::c_api {

// What a bobbin_pool points to.
struct Handle : bobbin_pool, core::Pool {
  enum class Owner : uint8_t {
    program,     // bobbin_pool_create made it
    javascript,  // it is only lent to C, which may not pause, purge, reset or close it
  };

  // A pool with no threads yet and one reference, or null if memory has run out.
  static Handle *make(const core::Memory &memory, Owner owner);

  void retain() { references.fetch_add(1, core::relaxed); }
  void release();

  // Blocks until no task is running, and stops the threads. It leaves the pool held.
  core::Status stop_threads();

  Records records{memory()};
  core::Atomic<uint64_t> references{1};  // the owner's, and one for each future
  core::Lock control;                    // one reset or close at a time

 private:
  Handle(const core::Memory &memory, const bobbin_pool_api &table)
      : bobbin_pool{&table}, core::Pool(memory) {}
};

// The functions of the table that deal with work.
int submit(bobbin_pool *handle, const bobbin_work *work, bobbin_future **future);
int run(bobbin_pool *handle, const bobbin_work *work);
int future_wait(bobbin_future *future, const double *ms);
void future_release(bobbin_future *future);

// Runs work on the calling thread, part after part, with no pool.
int run_serially(const bobbin_work &work);

// False if `ms` is negative or NaN.
inline bool read_deadline(const double *ms, core::Nanos &deadline) {
  if (ms && !(*ms >= 0)) return false;
  deadline = ms ? core::deadline_after(*ms) : core::kNever;
  return true;
}

}  // namespace bobbin::c_api
