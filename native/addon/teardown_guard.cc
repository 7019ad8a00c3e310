#include "addon/teardown_guard.h"

#include "addon/exports.h"

// Electron forbids external buffers. The build hides this declaration, so that no code which must
// work there comes to rely on it.
extern "C" napi_status NAPI_CDECL napi_create_external_arraybuffer(napi_env env, void *data,
                                                                   size_t length,
                                                                   napi_finalize freed, void *hint,
                                                                   napi_value *result);

namespace bobbin::addon {

// The hook is synchronous, since asynchronous cleanup hooks crash Deno.
void TeardownGuard::install(Napi::Env env) { napi_add_env_cleanup_hook(env, end, this); }

void TeardownGuard::end(void *guard) {
  auto &self = *static_cast<TeardownGuard *>(guard);
  if (self.cell_) *self.cell_ = nullptr;
  self.buffer_.Reset();
  const std::function<void()> on_end = std::move(self.on_end_);  // it must outlive the guard
  on_end();
}

// Node frees external buffers, newest first, before it runs any cleanup hook. So this makes a newer
// one, whose callback does the hook's work while the older ones are still alive. The guard holds
// its newest buffer, so a collection never ends the environment. A runtime that refuses this
// buffer, as Electron does, has no other external buffers to protect.
void TeardownGuard::arm(Info info) {
  const napi_finalize freed = [](napi_env env, void *data, void * /*hint*/) {
    const std::unique_ptr<TeardownGuard *> cell(static_cast<TeardownGuard **>(data));
    if (!*cell) return;
    napi_remove_env_cleanup_hook(env, end, *cell);
    end(*cell);
  };
  auto *cell = new TeardownGuard *(nullptr);
  napi_value buffer = nullptr;
  const napi_status status = napi_create_external_arraybuffer(info.Env(), static_cast<void *>(cell),
                                                              1, freed, nullptr, &buffer);
  if (status != napi_ok && status != napi_generic_failure) delete cell;  // Node never took it
  if (status != napi_ok) return;
  buffer_ = Napi::Persistent(Napi::ArrayBuffer(info.Env(), buffer));
  if (cell_) *cell_ = nullptr;
  cell_ = cell;
  *cell_ = this;
}

void export_teardown_guard(Exports &exports) {
  exports.add<&TeardownGuard::arm>("armTeardownGuard");
}

}  // namespace bobbin::addon
