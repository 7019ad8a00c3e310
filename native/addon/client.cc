#include "addon/client.h"

namespace bobbin::addon {

Client::Client(std::shared_ptr<SharedPool> of, bool owner, Mailbox &to, ArgumentStore &store,
               uint32_t id, uint32_t thread)
    : Lane(of->pool),
      shared(std::move(of)),
      pool(shared->pool),
      states(shared->states),
      mailbox(to),
      owns(owner),
      peer(thread),
      store_(store) {
  notice_.kind = Mail::Kind::lane;
  bell_.kind = Mail::Kind::bell;
  alert_.kind = Mail::Kind::alert;
  news_.kind = Mail::Kind::news;
  notice_.id = bell_.id = alert_.id = news_.id = id;
}

void Client::destroy(Client *client) {
  if (!client) return;
  const std::shared_ptr<SharedPool> outlives_the_lane = client->shared;
  delete client;
}

bool Client::finished() const {
  const auto posted = [](const Notice &notice) { return notice.posted.load(core::relaxed); };
  return gone.load(core::relaxed) && !started && !server && jobs == 0 && !posted(notice_) &&
         !posted(bell_) && !posted(alert_) && !posted(news_);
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
  options.news = [](void *listener) { static_cast<SharedPool *>(listener)->nudge(true); };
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
