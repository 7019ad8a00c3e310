// The end of a JavaScript thread. Its memory is about to go, so its kernels must have returned and
// its closures can never run. Its isolated tasks need nothing of it but their records, so they stay
// queued or running, and the last of them to end frees the environment.
#include "addon/environment.h"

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
