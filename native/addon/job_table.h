#pragma once

#include "addon/client.h"

namespace bobbin::addon {

// The jobs that one JavaScript thread has submitted and has not yet seen end, by id.
class JobTable {
 public:
  explicit JobTable(ArgumentStore &arguments) : arguments_(arguments) {}

  // Makes a job that owns nothing yet, as a closure's never does.
  Job &make(Client &client) {
    const uint32_t id = slab_.take();
    Job &job = *new (&slab_[id]) Job;
    job.id = id;
    job.kind = Completion::Kind::closure;
    job.block = ArgumentStore::kOnHeap;
    job.client = &client;
    client.jobs++;
    return job;
  }

  // Frees the job with its arguments and its unread results. The core must be done with it.
  void free(Job &job) {
    discard_results(job);
    if (job.is_isolated()) {
      plugin::Blob::destroy(job.payload);
    } else {
      arguments_.free({job.arguments, job.block});
    }
    job.client->jobs--;
    job.kind = Completion::Kind::free;
    slab_.give(job.id);
  }

  // These two check an id that JavaScript has given.
  Job &at(Napi::Env env, double id);
  Job &at(const Napi::Value &id) { return at(id.Env(), number(id)); }
  Job &operator[](uint32_t id) { return slab_[id]; }

  // `visit` may free the job that it is given.
  template <class Visit>
  void each(const Visit &visit) {
    for (uint32_t id = 0; id < slab_.end(); id++) {
      if (slab_[id].kind != Completion::Kind::free) visit(slab_[id]);
    }
  }

 private:
  ArgumentStore &arguments_;
  Slab<Job> slab_;
};

}  // namespace bobbin::addon
