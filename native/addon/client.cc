#include "addon/client.h"

namespace bobbin::addon {

Client::Client(c_api::Handle &handle, Mailbox &to, ArgumentStore &store, uint32_t id)
    : Lane(handle), pool(handle), mailbox(to), store_(store) {
  notice_.kind = Mail::Kind::lane;
  notice_.id = id;
}

Client::~Client() {
  set_hook(init, nullptr, {}, 0);
  set_hook(cleanup, nullptr, {}, 0);
}

void Client::set_hook(Hook &hook, const plugin::Kernel *kernel, ArgumentStore::Stored arguments,
                      int64_t extent) {
  store_.free(std::exchange(hook.arguments, arguments));
  plugin::Blob::destroy(hook.failure.exchange(nullptr, core::relaxed));
  hook.kernel = kernel;
  hook.extent = extent;
}

core::Status Client::start(uint32_t threads, double spin_ms, std::string_view name) {
  states.assign(threads + 1, {});
  core::Options options{.threads = threads, .spin_ms = spin_ms, .name = name, .user = this};
  if (init.kernel) {
    options.init = [](void *user, uint32_t /*slot*/) {
      auto &self = *static_cast<Client *>(user);
      return self.run_hook(self.init);
    };
  }
  if (cleanup.kernel) {
    options.cleanup = [](void *user, uint32_t /*slot*/) {
      auto &self = *static_cast<Client *>(user);
      self.run_hook(self.cleanup);
    };
  }
  started = true;
  return pool.start(options);
}

core::Status Client::run_hook(Hook &hook) {
  const plugin::Result result =
      plugin::invoke(*hook.kernel, hook.arguments.values, 0, hook.extent, {states, &pool});
  if (!plugin::owns_blob(*hook.kernel, result.status)) return BOBBIN_OK;
  plugin::Blob *none = nullptr;
  // Pairs with the acquire where JavaScript asks for the failure.
  const bool kept =
      result.status != BOBBIN_OK &&
      hook.failure.compare_exchange_strong(none, result.value.blob, core::release, core::relaxed);
  if (!kept) plugin::Blob::destroy(result.value.blob);
  return result.status;
}

}  // namespace bobbin::addon
