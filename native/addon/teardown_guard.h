#pragma once

#include <functional>

#include "addon/protocol.h"

namespace bobbin::addon {

// Calls back once when a JavaScript thread ends, before any buffer that a kernel may be using is
// freed. It does not call back on process.exit(), which runs no cleanup hook.
class TeardownGuard {
 public:
  // `on_end` may destroy the guard.
  explicit TeardownGuard(std::function<void()> on_end) : on_end_(std::move(on_end)) {}

  // Adds a cleanup hook, which is early enough for the buffers whose memory is V8's.
  void install(Napi::Env env);
  // Also covers the external buffers that exist now, whose memory is some addon's.
  void arm(Info info);

 private:
  static void end(void *guard);

  std::function<void()> on_end_;
  Napi::Reference<Napi::ArrayBuffer> buffer_;
  // The memory of `buffer_`, which points back here. That of a replaced buffer holds null.
  TeardownGuard **cell_ = nullptr;
};

}  // namespace bobbin::addon
