// The addon's state for one JavaScript thread.
//
// A task goes down through Submitter, which fills in a Job (job.h) and hands it to the core. A pool
// thread runs a kernel in job.cc, an isolate runs an isolated task in isolate_executor.cc, and the
// submitting thread runs a closure in closures.cc. A job that has ended is posted to its
// submitter's CompletionQueue, and EventReader turns it into events for JavaScript.
#pragma once

#include <tuple>

#include "addon/closures.h"
#include "addon/event_reader.h"
#include "addon/external_memory.h"
#include "addon/submitter.h"
#include "addon/teardown_guard.h"
#include "addon/topology_table.h"

namespace bobbin::addon {

// Makes the parts, and ends them in order when the thread ends. No part knows of this class.
class Environment {
 public:
  // (wake, throw_no_memory): makes an environment that lives until its thread ends, and returns
  // the object that lib/binding/addon.ts describes.
  static Napi::Value connect(Info info);

  Environment(const Environment &) = delete;
  Environment &operator=(const Environment &) = delete;

  // The part of that type. See Exports::add().
  template <class Part>
  Part &part() {
    return std::get<Part &>(std::tie(shared_.registers, queue_, payloads_, arguments_, pools_,
                                     jobs_, kernels_, closures_, watches_, groups_, topologies_,
                                     submitter_, reader_, guard_, external_memory_));
  }

  // Has JavaScript throw its own error for a lack of memory.
  void throw_no_memory(napi_env env, napi_callback_info call) const;

 private:
  // JavaScript sees each of these as a Float64Array.
  struct SharedMemory {
    Registers registers;
    Events events;
  };

  Environment(const Napi::Function &wake, const Napi::Function &throw_no_memory,
              Napi::Object &exports);
  ~Environment();

  void add_exports(Napi::Object &object);
  void close();
  void stop_work();
  void await_kernels();

  Napi::FunctionReference throw_no_memory_;
  Napi::Reference<Napi::ArrayBuffer> shared_buffer_;
  SharedMemory &shared_;
  CompletionQueue &queue_;
  Payloads payloads_;
  ArgumentStore arguments_;
  ExternalMemory external_memory_;

  PoolTable pools_{queue_, arguments_};
  JobTable jobs_{arguments_};
  KernelTable kernels_;
  Closures closures_;
  GroupTable groups_;
  WatchTable watches_{queue_, [this](uint32_t id) { return topologies_.contains(id); }};
  TopologyTable topologies_{watches_};

  Submitter submitter_{shared_.registers, pools_, jobs_, kernels_, arguments_, payloads_, groups_};
  EventReader reader_{shared_.events, queue_, pools_, jobs_, watches_, payloads_};
  TeardownGuard guard_{[this] { close(); }};
};

}  // namespace bobbin::addon
