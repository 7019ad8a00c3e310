// The end of a JavaScript thread. Its memory is about to go, so its kernels must have returned and
// its closures can never run. Its isolated tasks need nothing of it but their records, so they stay
// queued or running, and the last of them to end frees the environment.
#include "addon/environment.h"

namespace bobbin::addon {

template <class Visit>
void Environment::each_job(const Visit &visit) {
  for (uint32_t id = 0; id < jobs_.end(); id++) {
    if (jobs_[id].kind != Mail::Kind::free) visit(jobs_[id]);
  }
}

void Environment::withdraw(Client &client) {
  client.gone.store(true, core::relaxed);
  if (client.server) client.server->detach();
  if (client.owns) client.pool.abandon();
  client.detach();
}

void Environment::close() {
  for (auto &[id, watch] : watches_) watch.client->pool.unwatch(watch);
  std::vector<Client *> clients = clients_;
  std::erase(clients, nullptr);
  for (Client *client : clients) withdraw(*client);
  each_job([](Job &job) {
    if (job.is_isolated()) return;
    if (job.is_kernel()) job.client->pool.cancel(job);
    const bool dropped = job.dropped.load(core::relaxed) != BOBBIN_OK;
    if (job.detached && dropped && job.client->server) job.client->server->dropped++;
  });
  for (Client *client : clients) {
    if (client->server) client->shared->lose(std::move(client->server));
  }
  each_job([](Job &job) {
    if (job.is_kernel()) job.client->pool.wait(job, core::kNever - 1);  // so, without helping
  });
  for (Client *client : clients) {
    if (client->started) client->stop_threads();
    client->shared->leave(*client);
  }

  shared_.Reset();
  payloads_.close();
  // A closure that had started never ends. Every other job comes through the mailbox, once.
  int64_t expected = reporting_ && reporting_end_ ? -1 : 0;
  each_job([&](const Job &job) {
    if (job.kind != Mail::Kind::closure || job.done.load(core::acquire)) expected++;
  });
  mailbox_.close(expected, [](void *self) { delete static_cast<Environment *>(self); }, this);
}

// On any thread.
Environment::~Environment() {
  each_job([&](Job &job) { free_job(job); });
  for (Client *client : clients_) Client::destroy(client);
  mailbox_.recycle();
}

}  // namespace bobbin::addon
