#include "addon/environment.h"

#include "addon/exports.h"
#include "core/ending.h"

namespace bobbin::addon {
namespace {

// The code of each error, by its status.
Napi::Array error_codes(Napi::Env env) {
  auto codes = Napi::Array::New(env);
#define BOBBIN_NAME(number, name, text) codes.Set(uint32_t{number}, "ERR_BOBBIN_" #name);
  BOBBIN_ERRORS(BOBBIN_NAME)
#undef BOBBIN_NAME
  return codes;
}

// A Worker cannot be terminated while it is in native code, so every native wait on a JavaScript
// thread must be breakable, and kernels normally stay off such threads. One that does run there
// polls this: once a thread is being terminated, Node-API refuses every call that could run
// JavaScript.
bool is_being_terminated(void *user) {
  auto *env = static_cast<napi_env>(user);
  napi_value nothing = nullptr;
  bool answer = false;
  napi_get_undefined(env, &nothing);
  return napi_strict_equals(env, nothing, nothing, &answer) != napi_ok &&
         napi_is_exception_pending(env, &answer) == napi_ok && !answer;
}

// Lets an isolated task go on without its submitter. If it was detached and has already failed,
// the pool's owner reports the failures.
void disown(Job &job) {
  job.client->pool.disown(job);
  const bool has_failures =
      job.detached && job.kind == Completion::Kind::failures && job.done.load(core::acquire);
  if (!has_failures) return;
  for (plugin::Blob *failure = job.failures.exchange(nullptr, core::relaxed); failure;) {
    job.client->shared->keep_orphan(plugin::OwnedBlob(std::exchange(failure, failure->next)));
  }
}

Napi::Object init(Napi::Env env, Napi::Object exports) {
  // Node unloads an addon with the last Worker that loaded it, but the pools' threads may still be
  // running its code. process.exit() does not wait for them either, since it runs no cleanup hook.
  // So no library is ever unloaded, and nothing process-wide has a destructor.
  os::pin_this_library();
  exports.Set("connect", Napi::Function::New<Environment::connect>(env, "connect"));
  return exports;
}

}  // namespace

Napi::Value Environment::connect(Info info) {
  const Napi::Env env = info.Env();
  if (!info[0].IsFunction() || !info[1].IsFunction()) misuse(env, "callback");
  auto exports = Napi::Object::New(env);
  auto *self = new Environment(info[0].As<Napi::Function>(), info[1].As<Napi::Function>(), exports);
  self->add_exports(exports);
  // Cleanup hooks run newest first, so the guard's runs while the queue's threadsafe function,
  // which has a hook of its own, is still alive.
  self->guard_.install(env);
  core::Ending::of_this_thread().set_probe(is_being_terminated, static_cast<napi_env>(env));
  return exports;
}

Environment::Environment(const Napi::Function &wake, const Napi::Function &throw_no_memory,
                         Napi::Object &exports)
    : throw_no_memory_(Napi::Persistent(throw_no_memory)),
      shared_buffer_(Napi::Persistent(Napi::ArrayBuffer::New(wake.Env(), sizeof(SharedMemory)))),
      shared_(*new(shared_buffer_.Value().Data()) SharedMemory{}),
      queue_(CompletionQueue::open(wake)),
      payloads_(wake.Env(), exports) {}

void Environment::add_exports(Napi::Object &object) {
  const Napi::Env env = object.Env();
  const auto view = [&](size_t offset, size_t bytes) {
    return Napi::Float64Array::New(env, bytes / sizeof(double), shared_buffer_.Value(), offset);
  };
  Exports exports(object, *this);
  exports.set("registers", view(offsetof(SharedMemory, registers), sizeof(Registers)));
  exports.set("events", view(offsetof(SharedMemory, events), sizeof(Events)));
  exports.set("errorCodes", error_codes(env));
  for (const auto add : kExporters) add(exports);
}

void Environment::throw_no_memory(napi_env env, napi_callback_info call) const {
  napi_value receiver = nullptr;
  napi_get_cb_info(env, call, nullptr, nullptr, &receiver, nullptr);
  napi_call_function(env, receiver, throw_no_memory_.Value(), 0, nullptr, nullptr);
}

// The thread is ending and its memory is about to go, so its kernels must return and its closures
// can never run. Its isolated tasks need only their job records, so they stay queued or running,
// and the last of them to end deletes the environment.
//
// Nothing here allocates, since nothing could catch a failure.
void Environment::close() {
  core::Ending::of_this_thread().set_probe(nullptr, nullptr);
  stop_work();
  pools_.each([](Client &client) {
    if (client.isolate) client.shared->lose(std::move(client.isolate));
  });
  await_kernels();
  pools_.each([&](Client &client) {
    groups_.release_all(client);
    if (client.started) client.stop_threads();
    if (client.owns) client.pool.end_trace();
    client.shared->leave(client);
  });

  throw_no_memory_.Reset();
  shared_buffer_.Reset();
  payloads_.close();
  external_memory_.close();
  // Every job comes through the queue exactly once, and the reader may have taken one already.
  int64_t expected = reader_.holds_ended_job() ? -1 : 0;
  jobs_.each([&](const Job & /*job*/) { expected++; });
  queue_.close(expected, [](void *self) { delete static_cast<Environment *>(self); }, this);
}

void Environment::stop_work() {
  watches_.withdraw_all();
  pools_.each([](Client &client) { client.withdraw(); });
  jobs_.each([](Job &job) {
    if (job.is_isolated()) {
      disown(job);
      return;
    }
    if (job.is_kernel()) job.client->pool.drop(job);
    const bool dropped = job.dropped.load(core::relaxed) != BOBBIN_OK;
    if (job.detached && dropped && job.client->isolate) job.client->isolate->dropped++;
  });
  // Running kernels are cancelled only after every queued one has been dropped. Otherwise a thread
  // that a cancellation sets free could start another of them.
  jobs_.each([](Job &job) {
    if (job.is_kernel()) job.client->pool.cancel(job);
  });
  topologies_.stop_all();
}

void Environment::await_kernels() {
  // A wait that has a deadline does not run tasks on this thread.
  jobs_.each([](Job &job) {
    if (job.is_kernel()) job.client->pool.wait(job, core::kNever - 1);
  });
  topologies_.await_all();
}

// This may run on any thread. Jobs and watches point to clients, so they go first.
Environment::~Environment() {
  jobs_.each([&](Job &job) { jobs_.free(job); });
  watches_.clear();
  pools_.clear();
  queue_.recycle();
}

NODE_API_MODULE(bobbin, init)

}  // namespace bobbin::addon
