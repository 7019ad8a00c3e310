#include "addon/client.h"

namespace bobbin::addon {

Client::Client(std::shared_ptr<SharedPool> of, bool owner, CompletionQueue &to,
               ArgumentStore &store, uint32_t id, uint32_t thread)
    : LocalExecutor(of->pool),
      shared(std::move(of)),
      pool(shared->pool),
      states(shared->states),
      queue(to),
      owns(owner),
      peer(thread),
      store_(store) {
  closures_ready_.kind = Completion::Kind::closures_ready;
  isolated_ready_.kind = Completion::Kind::isolated_ready;
  cancel_requested_.kind = Completion::Kind::cancel_requested;
  pool_changed_.kind = Completion::Kind::pool_changed;
  closures_ready_.id = isolated_ready_.id = cancel_requested_.id = pool_changed_.id = id;
}

void Client::destroy(Client *client) {
  if (!client) return;
  // The pool must outlive the client's base class, which is destroyed after its members.
  const std::shared_ptr<SharedPool> keep = client->shared;
  delete client;
}

bool Client::finished() const {
  const auto posted = [](const Notice &notice) { return notice.posted.load(core::relaxed); };
  return gone.load(core::relaxed) && !started && !isolate && jobs == 0 &&
         !posted(closures_ready_) && !posted(isolated_ready_) && !posted(cancel_requested_) &&
         !posted(pool_changed_);
}

uint32_t Client::slot_at(Napi::Env env, double slot) const {
  const auto index = static_cast<uint32_t>(integer(env, slot, 0, core::kMaxThreads, "slot"));
  if (!has_slot(index)) misuse(env, "slot");
  return index;
}

void Client::withdraw() {
  gone.store(true, core::relaxed);
  if (isolate) isolate->detach();
  if (owns) pool.abandon();
  detach();
}

void Client::stop_threads() {
  pool.set_held(true);
  pool.retire(true);
  pool.wait(core::Goal::retired);
  pool.join();
}

Client::~Client() {
  set_hook(init, nullptr, {}, 0);
  set_hook(cleanup, nullptr, {}, 0);
}

void Client::set_hook(Hook &hook, const plugin::Kernel *kernel, ArgumentStore::Stored arguments,
                      int64_t extent) {
  store_.free(std::exchange(hook.arguments, arguments));
  plugin::Blob::destroy(hook.failure.exchange(nullptr, core::relaxed));
  hook.withdrawn.store(false);
  hook.kernel = kernel;
  hook.extent = extent;
}

core::Status Client::start(core::Options options) {
  for (auto &state : states) state.reset();
  options.user = this;
  options.listener = shared.get();
  options.on_change = [](void *listener) { static_cast<SharedPool *>(listener)->notify(true); };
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
  if (hook.withdrawn.load()) return BOBBIN_OK;
  const plugin::Result result =
      hook.kernel->invoke(hook.arguments.values, 0, hook.extent, {states, &pool});
  if (!plugin::owns_blob(*hook.kernel, result.status)) return BOBBIN_OK;
  plugin::Blob *none = nullptr;
  // Pairs with the acquire in hook_failure(), in kernel_table.cc.
  const bool kept =
      result.status != BOBBIN_OK &&
      hook.failure.compare_exchange_strong(none, result.value.blob, core::release, core::relaxed);
  if (!kept) plugin::Blob::destroy(result.value.blob);
  return result.status;
}

}  // namespace bobbin::addon
