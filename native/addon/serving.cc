// Running a pool's isolated tasks on this thread, and clearing up after a thread that did.
#include "addon/environment.h"

namespace bobbin::addon {
namespace {

Server &server_of(Napi::Env env, const Client &client) {
  if (!client.server) misuse(env, "time to serve");
  return *client.server;
}

uint32_t peer_of(const Napi::Value &value) { return value.As<Napi::Number>().Uint32Value(); }

}  // namespace

// (pool, slot or -1 to be lent): returns the slot, or a negated status.
double Environment::attach(Info info) {
  Client &client = client_of(info);
  if (client.server) misuse(info.Env(), "time to serve");
  const int64_t slot = integer(info.Env(), number(info[1]), -1, core::kMaxThreads, "slot");
  auto server = std::make_unique<Server>(client);
  const int32_t index = server->attach(static_cast<int32_t>(slot));
  if (index >= 0) client.server = std::move(server);
  if (index >= 0 && slot >= 0) client.pool.adopt_thread(index);
  return index;
}

void Environment::detach(Info info) {
  Client &client = client_of(info);
  server_of(info.Env(), client).detach();
  std::exchange(client.server, nullptr)->fail_all(nullptr);
}

// Sets `turn`, `job`, `part`, `first` and `end`, and `serial` to that of the job's payload. Unless
// JavaScript has that one already, it unpacks it and sets `size` to where it is.
bool Environment::begin_turn(const NumberedTurn *turn, const Napi::Value &objects) {
  if (!turn) return false;
  const Job &job = *static_cast<Job *>(turn->task);
  Registers &registers = *registers_;
  describe_turn(*turn);
  const double serial = Payloads::serial(*job.payload);
  if (std::exchange(registers.serial, serial) == serial && serial != 0) return true;
  payloads_.rewind();
  registers.size = payloads_.unpack(*job.payload, objects);
  return true;
}

// (objects, attachments). Takes `pool`, `count` (the load), `shape` (what to ask for), and `turn`
// or -1. That turn ends with the `size` outbound bytes, if any, in the way that `flags` says.
bool Environment::exchange(Info info) {
  const Napi::Env env = info.Env();
  const Registers &registers = *registers_;
  Client &client = client_at(env, registers.pool);
  Server &server = server_of(env, client);
  const auto load = static_cast<uint32_t>(integer(env, registers.count, 0, INT32_MAX, "load"));
  const auto ask = static_cast<Server::Ask>(integer(env, registers.shape, 0, 2, "request"));
  if (registers.turn < 0) return begin_turn(server.exchange(nullptr, {}, load, ask), info[0]);
  NumberedTurn &done = turn_at(env, client, false, registers.turn);
  const auto ending = static_cast<Ending>(integer(env, registers.flags, 0, 2, "ending"));
  const bool empty = registers.size < 0;
  // The result of a task's only run goes home in the memory that its arguments came in. Memory that
  // one thread allocates and another frees costs both of them more.
  Job &job = *static_cast<Job *>(done.task);
  plugin::Blob **spare = job.limit() == 1 && !job.repeats ? &job.payload : nullptr;
  plugin::Blob *payload = empty ? nullptr : payloads_.pack(registers.size, info[1], spare);
  const bool failed = ending == Ending::threw || (!empty && !payload);
  if (ending == Ending::last_repeat) client.pool.stop_repeating(*done.task);
  const plugin::Result result{failed ? BOBBIN_KERNEL : BOBBIN_OK, {.blob = payload}};
  return begin_turn(server.exchange(&done, result, load, ask), info[0]);
}

// (objects, job, whether a task of the pool is asking)
bool Environment::take_isolated(Info info) {
  Job &job = job_at(info.Env(), number(info[1]));
  if (!job.is_isolated()) misuse(info.Env(), "job");
  Server &server = server_of(info.Env(), *job.client);
  return begin_turn(server.help(job, boolean(info[2])), info[0]);
}

Napi::Value Environment::live_peers(Info info) {
  return list_of(info.Env(), client_of(info).shared->live_peers());
}

Napi::Value Environment::lost_peers(Info info) {
  return list_of(info.Env(), client_of(info).shared->lost_peers());
}

// (pool, objects): unpacks the failure of a task whose submitter has gone, if there is one.
Napi::Value Environment::take_orphan(Info info) {
  const plugin::OwnedBlob failure = client_of(info).shared->take_orphan();
  if (!failure) return info.Env().Undefined();
  return Napi::Number::New(info.Env(), payloads_.unpack(*failure, info[1]));
}

// (pool, peer, size, attachments): fails the turns of a lost server with the outbound error.
Napi::Value Environment::bury(Info info) {
  SharedPool &shared = *client_of(info).shared;
  const plugin::OwnedBlob error(payloads_.pack(number(info[2]), info[3]));
  const std::unique_ptr<Server> server = shared.take_lost(peer_of(info[1]));
  if (!server) return info.Env().Undefined();
  const bool idle = server->idle();
  server->fail_all(error.get());
  auto record = Napi::Object::New(info.Env());
  record.Set("idle", idle);
  record.Set("served", server->served);
  record.Set("dropped", server->dropped);
  return record;
}

}  // namespace bobbin::addon
