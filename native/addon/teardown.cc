// The end of a JavaScript thread. Its memory is about to go, so its kernels must have returned and
// its closures can never run. Its isolated tasks need nothing of it but their records, so they stay
// queued or running, and the last of them to end frees the environment.
#include "addon/environment.h"
#include "core/ending.h"

// The build hides this, so that nothing which must work in Electron comes to rely on it.
extern "C" napi_status NAPI_CDECL napi_create_external_arraybuffer(napi_env env, void *data,
                                                                   size_t length,
                                                                   napi_finalize freed, void *hint,
                                                                   napi_value *result);

namespace bobbin::addon {

namespace {

// It has no submitter to wait for it, to stop it or to hear how it failed.
void leave_orphan(Job &job) {
  job.client->pool.disown(job);
  if (!job.detached || job.kind != Mail::Kind::failures || !job.done.load(core::acquire)) return;
  for (plugin::Blob *failure = job.failures.exchange(nullptr, core::relaxed); failure;) {
    job.client->shared->keep_orphan(plugin::OwnedBlob(std::exchange(failure, failure->next)));
  }
}

}  // namespace

void Environment::end(void *environment) {
  auto &self = *static_cast<Environment *>(environment);
  core::Ending::of_this_thread().set_probe(nullptr, nullptr);
  if (self.sentry_) *self.sentry_ = nullptr;
  self.sentry_buffer_.Reset();
  self.throw_no_memory.Reset();
  self.close();
}

// Before any cleanup hook, Node frees the buffers whose memory is an addon's, newest first. So a
// newer one of this addon's ends the environment while those that kernels have borrowed are alive.
// A runtime that refuses this buffer, as Electron does, has no such others either.
void Environment::post_sentry(Info info) {
  const napi_finalize freed = [](napi_env env, void *data, void * /*hint*/) {
    const std::unique_ptr<Environment *> sentry(static_cast<Environment **>(data));
    if (!*sentry) return;
    napi_remove_env_cleanup_hook(env, end, *sentry);
    end(*sentry);
  };
  auto *sentry = new Environment *(nullptr);
  napi_value buffer = nullptr;
  const napi_status status = napi_create_external_arraybuffer(
      info.Env(), static_cast<void *>(sentry), 1, freed, nullptr, &buffer);
  if (status != napi_ok && status != napi_generic_failure) delete sentry;  // Node never took it
  if (status != napi_ok) return;
  sentry_buffer_ = Napi::Persistent(Napi::ArrayBuffer(info.Env(), buffer));
  if (sentry_) *sentry_ = nullptr;
  *(sentry_ = sentry) = this;
}

void Environment::withdraw(Client &client) {
  client.gone.store(true, core::relaxed);
  if (client.server) client.server->detach();
  if (client.owns) client.pool.abandon();
  client.detach();
}

// It allocates nothing, since nothing could catch a failure.
void Environment::close() {
  for (auto &[id, watch] : watches_) watch.withdraw();
  std::erase(clients_, nullptr);  // nothing asks for one by its id again
  for (Client *client : clients_) withdraw(*client);
  each_job([](Job &job) {
    if (job.is_isolated()) {
      leave_orphan(job);
      return;
    }
    if (job.is_kernel()) job.client->pool.drop(job);
    const bool dropped = job.dropped.load(core::relaxed) != BOBBIN_OK;
    if (job.detached && dropped && job.client->server) job.client->server->dropped++;
  });
  each_job([](Job &job) {  // only now, so that no thread that is set free finds another of them
    if (job.is_kernel()) job.client->pool.cancel(job);
  });
  for (auto &[id, stage] : stages_) stage->stop();
  for (Client *client : clients_) {
    if (client->server) client->shared->lose(std::move(client->server));
  }
  each_job([](Job &job) {
    if (job.is_kernel()) job.client->pool.wait(job, core::kNever - 1);  // so, without helping
  });
  for (auto &[id, stage] : stages_) stage->await_steps();
  for (Client *client : clients_) {
    release_groups(*client);
    if (client->started) client->stop_threads();
    if (client->owns) client->pool.end_trace();
    client->shared->leave(*client);
  }

  shared_.Reset();
  payloads_.close();
  // Every job comes through the mailbox, once.
  int64_t expected = reporting_ && reporting_end_ ? -1 : 0;
  each_job([&](const Job & /*job*/) { expected++; });
  mailbox_.close(expected, [](void *self) { delete static_cast<Environment *>(self); }, this);
}

// On any thread.
Environment::~Environment() {
  each_job([&](Job &job) { free_job(job); });
  while (!watches_.empty()) forget_watch(watches_.begin()->second);
  for (Client *client : clients_) Client::destroy(client);
  mailbox_.recycle();
}

}  // namespace bobbin::addon
