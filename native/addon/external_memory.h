// What lib/binding/shared-buffers.ts needs of the garbage collector.
#pragma once

#include "addon/protocol.h"

namespace bobbin::addon {

// Memory outside the heap that this thread's objects keep alive, and that V8 does not count itself.
class ExternalMemory {
 public:
  // (a change in bytes): an increase may start a collection.
  void adjust(Info info);

  // Takes back all that has been counted, since the heap may outlive the environment.
  void close();

 private:
  napi_env env_ = nullptr;
  int64_t bytes_ = 0;
};

}  // namespace bobbin::addon
