// Controlling a pool. Each function takes the pool's id first.
#include <algorithm>

#include "addon/environment.h"

namespace bobbin::addon {

// (key, this thread's id): makes a pool or, given a key, joins one. Returns its id, or a negated
// status.
double Environment::open_pool(Info info) {
  const auto id = static_cast<uint32_t>(std::ranges::find(clients_, nullptr) - clients_.begin());
  if (id == clients_.size()) clients_.push_back(nullptr);
  const bool owns = info[0].IsUndefined();
  auto shared =
      owns ? SharedPool::make() : SharedPool::find(info[0].As<Napi::Number>().Int64Value());
  if (!owns && !(shared && shared->has_owner())) return -BOBBIN_CLOSED;
  if (!shared) return -BOBBIN_LIMIT;
  Client *client = clients_[id] = new (std::nothrow)
      Client(shared, owns, mailbox_, arguments_, id, info[1].As<Napi::Number>().Uint32Value());
  if (!client) return -BOBBIN_LIMIT;
  shared->enter(*client);
  return id;
}

double Environment::key(Info info) { return static_cast<double>(client_of(info).shared->key); }

bool Environment::has_owner(Info info) { return client_of(info).shared->has_owner(); }

void Environment::nudge(Info info) { client_of(info).shared->nudge(boolean(info[1])); }

// After this no more notices come, so the client can be destroyed once the mail has been read.
void Environment::leave(Info info) {
  Client &client = client_of(info);
  withdraw(client);
  release_groups(client);
  client.shared->leave(client);
}

void Environment::set_expecting(Info info) { client_of(info).set_expecting(boolean(info[1])); }

void Environment::retire(Info info) { client_of(info).pool.retire(boolean(info[1])); }

void Environment::join(Info info) {
  Client &client = client_of(info);
  client.pool.join();
  client.started = false;
}

void Environment::destroy_pool(Info info) {
  Client &client = client_of(info);
  if (!client.finished()) misuse(info.Env(), "time to destroy a pool");
  *std::ranges::find(clients_, &client) = nullptr;
  Client::destroy(&client);
}

void Environment::set_held(Info info) { client_of(info).pool.set_held(boolean(info[1])); }

void Environment::set_paused(Info info) { client_of(info).pool.set_paused(boolean(info[1])); }

void Environment::seal(Info info) { client_of(info).pool.seal(boolean(info[1])); }

void Environment::break_down(Info info) { client_of(info).pool.break_down(); }

double Environment::refusal(Info info) { return client_of(info).pool.refusal(); }

double Environment::room(Info info) { return static_cast<double>(client_of(info).pool.room()); }

bool Environment::takes_isolated(Info info) { return client_of(info).pool.takes_isolated(); }

void Environment::count_refusal(Info info) { client_of(info).pool.count_refusal(); }

Napi::Value Environment::hook_failure(Info info) {
  const Client &client = client_of(info);
  const plugin::Blob *message =
      (boolean(info[1]) ? client.cleanup : client.init).failure.load(core::acquire);
  if (!message) return info.Env().Undefined();
  const std::string_view text = message->bytes();
  return Napi::String::New(info.Env(), text.data(), text.size());
}

// The external keeps the pool's memory, so a borrower that outlives the pool gets BOBBIN_CLOSED.
Napi::Value Environment::lend(Info info) {
  c_api::Handle &pool = client_of(info).pool;
  const auto external = Napi::External<bobbin_pool>::New(
      info.Env(), &pool,
      [](Napi::Env /*env*/, bobbin_pool *lent) { static_cast<c_api::Handle *>(lent)->release(); });
  pool.retain();
  return external;
}

MailedWatch &Environment::make_watch(Client *client) {
  do {
    last_watch_++;
  } while (watches_.contains(last_watch_) || stages_.contains(last_watch_));
  MailedWatch &watch = watches_[last_watch_];
  watch.id = last_watch_;
  watch.kind = Mail::Kind::watch;
  watch.mailbox = &mailbox_;
  watch.client = client;
  watch.notify = [](core::Watch &reached) {
    auto &mail = static_cast<MailedWatch &>(reached);
    mail.mailbox->post(mail);
  };
  if (client) client->jobs++;
  return watch;
}

void Environment::forget_watch(MailedWatch &watch) {
  if (watch.client) watch.client->jobs--;
  if (watch.shared) watch.shared->release();
  const uint32_t id = watch.id;  // the watch goes with its entry
  watches_.erase(id);
}

// (pool, goal). It leaves a snapshot's epoch in `count`.
double Environment::watch(Info info) {
  Client &client = client_of(info);
  const int64_t goal =
      integer(info.Env(), number(info[1]), 0, static_cast<int>(core::Goal::snapshot), "goal");
  MailedWatch &watch = make_watch(&client);
  watch.goal = static_cast<core::Goal>(goal);
  client.pool.watch(watch);
  registers_->count = watch.core::Watch::epoch;
  return watch.id;
}

// (job): at most one for a job. It is reported when the job begins, or ends.
double Environment::watch_start(Info info) {
  Job &job = job_of(info);
  MailedWatch &watch = make_watch(job.client);
  if (!job.client->pool.watch_start(job, lane_of(job), watch)) watch.notify(watch);
  return watch.id;
}

// (pool, epoch): whether a job of that snapshot has ended, and has yet to be read.
bool Environment::has_unread(Info info) {
  const Client &client = client_of(info);
  const uint32_t epoch = info[1].As<Napi::Number>().Uint32Value();
  bool found = false;
  each_job([&](const Job &job) {
    found = found || (job.client == &client && job.done.load(core::acquire) &&
                      core::in_snapshot(job, epoch));
  });
  return found;
}

// A watch that is already in the mailbox stays there, and is reported.
void Environment::unwatch(Info info) {
  const auto found = watches_.find(info[0].As<Napi::Number>().Uint32Value());
  if (found != watches_.end() && found->second.withdraw()) forget_watch(found->second);
}

}  // namespace bobbin::addon
