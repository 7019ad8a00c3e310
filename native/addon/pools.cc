// Controlling a pool. Each function takes the pool's id first.
#include <algorithm>

#include "addon/environment.h"

namespace bobbin::addon {

// Makes a pool or, given a key, joins one. Returns its id, or a negated status.
double Environment::open_pool(Info info) {
  const auto id = static_cast<uint32_t>(std::ranges::find(clients_, nullptr) - clients_.begin());
  if (id == clients_.size()) clients_.push_back(nullptr);
  const bool owns = info[0].IsUndefined();
  auto shared =
      owns ? SharedPool::make() : SharedPool::find(info[0].As<Napi::Number>().Int64Value());
  if (!owns && !(shared && shared->has_owner())) return -BOBBIN_CLOSED;
  if (!shared) return -BOBBIN_LIMIT;
  Client *client = clients_[id] = new (std::nothrow) Client(shared, owns, mailbox_, arguments_, id);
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
  client.shared->leave(client);
}

void Environment::set_expecting(Info info) { client_of(info).set_expecting(boolean(info[1])); }

void Environment::drop_isolated(Info info) {
  const int64_t why = integer(info.Env(), number(info[1]), 1, BOBBIN_LIMIT, "status");
  client_of(info).pool.drop_isolated(static_cast<core::Status>(why));
}

// (pool, threads, spin, name, concurrency)
double Environment::start(Info info) {
  Client &client = client_of(info);
  const double spin = number(info[2]);
  if (!client.owns || client.started || !(spin >= 0 && spin <= core::kMaxSpinMs))
    misuse(info.Env(), "start");
  const int64_t threads =
      integer(info.Env(), number(info[1]), 0, core::kMaxThreads, "thread count");
  const int64_t concurrency = integer(info.Env(), number(info[4]), 1, INT32_MAX, "concurrency");
  const std::string name = info[3].As<Napi::String>();
  return client.start({.threads = static_cast<uint32_t>(threads),
                       .concurrency = static_cast<uint32_t>(concurrency),
                       .spin_ms = spin,
                       .name = name});
}

void Environment::retire(Info info) { client_of(info).pool.retire(); }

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

double Environment::purge(Info info) { return static_cast<double>(client_of(info).pool.purge()); }

void Environment::seal(Info info) { client_of(info).pool.seal(boolean(info[1])); }

void Environment::break_down(Info info) { client_of(info).pool.break_down(); }

double Environment::refusal(Info info) { return client_of(info).pool.refusal(); }

Napi::Value Environment::counts(Info info) {
  const bobbin_counts now = client_of(info).pool.counts();
  auto counts = Napi::Object::New(info.Env());
  counts.Set("queued", static_cast<double>(now.queued));
  counts.Set("running", static_cast<double>(now.running));
  counts.Set("threads", now.threads);
  counts.Set("paused", now.paused != 0);
  return counts;
}

Napi::Value Environment::thread_ids(Info info) {
  core::Pool &pool = client_of(info).pool;
  auto ids = Napi::Array::New(info.Env());
  bobbin_thread thread{};
  for (uint32_t i = 0; pool.describe_thread(i, thread); i++)
    ids.Set(i, static_cast<double>(thread.id));
  return ids;
}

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

double Environment::watch(Info info) {
  Client &client = client_of(info);
  const int64_t goal =
      integer(info.Env(), number(info[1]), 0, static_cast<int>(core::Goal::retired), "goal");
  while (watches_.contains(++last_watch_)) {
  }
  MailedWatch &watch = watches_[last_watch_];
  watch.id = last_watch_;
  watch.kind = Mail::Kind::watch;
  watch.client = &client;
  watch.goal = static_cast<core::Goal>(goal);
  watch.notify = [](core::Watch &reached) {
    auto &mail = static_cast<MailedWatch &>(reached);
    mail.client->mailbox.post(mail);
  };
  client.jobs++;
  client.pool.watch(watch);
  return last_watch_;
}

// A watch that is already in the mailbox stays there, and is reported.
void Environment::unwatch(Info info) {
  const auto found = watches_.find(info[0].As<Napi::Number>().Uint32Value());
  if (found == watches_.end() || !found->second.client->pool.unwatch(found->second)) return;
  found->second.client->jobs--;
  watches_.erase(found);
}

}  // namespace bobbin::addon
