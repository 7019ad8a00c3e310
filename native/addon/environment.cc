#include "addon/environment.h"

#include "core/ending.h"

namespace bobbin::addon {
namespace {

Napi::Array error_names(Napi::Env env) {
  auto names = Napi::Array::New(env);
#define BOBBIN_NAME(number, name, text) names.Set(uint32_t{number}, "ERR_BOBBIN_" #name);
  BOBBIN_ERRORS(BOBBIN_NAME)
#undef BOBBIN_NAME
  return names;
}

Napi::Value default_thread_count(const Napi::CallbackInfo &info) {
  return Napi::Number::New(info.Env(), core::default_thread_count());
}

void report_no_memory(napi_env env, napi_callback_info call) {
  void *self = nullptr;
  napi_value receiver = nullptr;
  napi_get_cb_info(env, call, nullptr, nullptr, &receiver, &self);
  napi_call_function(env, receiver, static_cast<Environment *>(self)->throw_no_memory.Value(), 0,
                     nullptr, nullptr);
}

// Reading many arguments allocates, so that too is inside the try.
template <auto method>
napi_value call_method(napi_env env, napi_callback_info call) {
  try {
    const Napi::CallbackInfo info(env, call);
    auto &self = *static_cast<Environment *>(info.Data());
    if constexpr (!std::is_member_pointer_v<decltype(method)>) {
      return method(info);
    } else if constexpr (std::is_void_v<decltype((self.*method)(info))>) {
      (self.*method)(info);
    } else {
      return Napi::Value::From(env, (self.*method)(info));
    }
  } catch (const Napi::Error &error) {
    error.ThrowAsJavaScriptException();
  } catch (const std::bad_alloc &) {
    report_no_memory(env, call);
  } catch (const std::exception &error) {
    napi_throw_error(env, nullptr, error.what());
  }
  return nullptr;
}

// Once a thread is being terminated, Node-API refuses every call that could run JavaScript.
bool is_ending(void *user) {
  auto *env = static_cast<napi_env>(user);
  napi_value nothing = nullptr;
  bool answer = false;
  napi_get_undefined(env, &nothing);
  return napi_strict_equals(env, nothing, nothing, &answer) != napi_ok &&
         napi_is_exception_pending(env, &answer) == napi_ok && !answer;
}

Napi::Object init(Napi::Env env, Napi::Object exports) {
  // Node unloads an addon with the last Worker that loaded it, but threads and their hooks remain.
  os::pin_this_library();
  exports.Set("connect", Napi::Function::New<Environment::connect>(env, "connect"));
  return exports;
}

}  // namespace

template <auto method>
void Environment::expose(Napi::Object &exports, const char *name) {
  const Napi::Env env = exports.Env();
  napi_value function = nullptr;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, call_method<method>, this, &function) !=
      napi_ok)
    throw Napi::Error::New(env);
  exports.Set(name, function);
}

Napi::Value Environment::connect(Info info) {
  const Napi::Env env = info.Env();
  if (!info[0].IsFunction() || !info[1].IsFunction()) misuse(env, "callback");
  auto exports = Napi::Object::New(env);
  auto *self = new Environment(env, info[0].As<Napi::Function>(), exports);
  self->throw_no_memory = Napi::Persistent(info[1].As<Napi::Function>());
  // Hooks run newest first, so this one runs while the doorbell is alive.
  napi_add_env_cleanup_hook(env, end, self);
  core::Ending::of_this_thread().set_probe(is_ending, static_cast<napi_env>(env));
  return exports;
}

Environment::Environment(Napi::Env env, const Napi::Function &doorbell, Napi::Object &exports)
    : mailbox_(Mailbox::open(env, doorbell)), payloads_(env, exports) {
  auto shared = Napi::ArrayBuffer::New(env, sizeof(Registers) + sizeof(Events));
  shared_ = Napi::Persistent(shared);
  registers_ = new (shared.Data()) Registers{};
  events_ = new (registers_ + 1) Events{};
  const auto view = [&](size_t offset, size_t bytes) {
    return Napi::Float64Array::New(env, bytes / sizeof(double), shared, offset);
  };
  exports.Set("registers", view(0, sizeof(Registers)));
  exports.Set("events", view(sizeof(Registers), sizeof(Events)));
  exports.Set("errorCodes", error_names(env));
  exports.Set("maxThreads", core::kMaxThreads);
  exports.Set("maxParts", Log::kMaxParts);
  exports.Set("defaultSpin", core::kDefaultSpinMs);
  exports.Set("maxSpin", core::kMaxSpinMs);
  exports.Set("defaultIdleTimeout", core::kDefaultIdleMs);
  exports.Set("maxCpus", os::CpuSet{}.size());
  exports.Set("stackSizes",
              list_of(env, std::array{core::kLeastStack, os::kDefaultStack, core::kMostStack}));

  expose<default_thread_count>(exports, "defaultThreadCount");
  expose<intern>(exports, "intern");
  expose<interned>(exports, "interned");
  expose<&Environment::place_strings>(exports, "placeStrings");
  expose<&Environment::post_sentry>(exports, "armTeardownGuard");
  expose<&Environment::open_pool>(exports, "openPool");
  expose<&Environment::key>(exports, "key");
  expose<&Environment::has_owner>(exports, "hasOwner");
  expose<&Environment::nudge>(exports, "notify");
  expose<&Environment::leave>(exports, "leave");
  expose<&Environment::set_expecting>(exports, "setExpecting");
  expose<&Environment::retire>(exports, "retire");
  expose<&Environment::join>(exports, "join");
  expose<&Environment::destroy_pool>(exports, "destroyPool");
  expose<&Environment::set_held>(exports, "setHeld");
  expose<&Environment::set_paused>(exports, "setPaused");
  expose<&Environment::seal>(exports, "seal");
  expose<&Environment::break_down>(exports, "failInit");
  expose<&Environment::refusal>(exports, "refusal");
  expose<&Environment::hook_failure>(exports, "hookFailure");
  expose<&Environment::lend>(exports, "exportHandle");
  expose<&Environment::watch>(exports, "watch");
  expose<&Environment::unwatch>(exports, "unwatch");
  expose<&Environment::room>(exports, "room");
  expose<&Environment::takes_isolated>(exports, "takesIsolated");
  expose<&Environment::count_refusal>(exports, "countRefusal");
  expose<&Environment::watch_start>(exports, "watchStart");
  expose<&Environment::has_unread>(exports, "hasUnread");

  expose<&Environment::start>(exports, "start");
  expose<&Environment::resize>(exports, "resize");
  expose<&Environment::set_open>(exports, "setOpen");
  expose<&Environment::set_terms>(exports, "setTaskOptions");
  expose<&Environment::cpus_of_numa_node>(exports, "cpusOfNumaNode");

  expose<&Environment::drop>(exports, "drop");
  expose<&Environment::cancel>(exports, "cancel");
  expose<&Environment::purge>(exports, "purge");
  expose<&Environment::cancel_all>(exports, "cancelAll");
  expose<&Environment::drop_isolated>(exports, "dropIsolated");
  expose<&Environment::told>(exports, "cancelRequested");
  expose<&Environment::told_turns>(exports, "cancelRequests");

  expose<&Environment::counts>(exports, "counts");
  expose<&Environment::width>(exports, "width");
  expose<&Environment::own_threads>(exports, "ownThreads");
  expose<&Environment::thread_ids>(exports, "threadIds");
  expose<&Environment::start_timing>(exports, "startTiming");
  expose<&Environment::stats>(exports, "stats");
  expose<&Environment::tasks>(exports, "tasks");
  expose<&Environment::trace_to>(exports, "traceTo");
  expose<&Environment::flush_trace>(exports, "flushTrace");

  expose<&Environment::load>(exports, "load");
  expose<&Environment::call>(exports, "call");
  expose<&Environment::check>(exports, "check");
  expose<&Environment::set_hook>(exports, "setHook");
  expose<&Environment::submit>(exports, "submit");
  expose<&Environment::is_detached>(exports, "isDetached");

  expose<&Environment::help>(exports, "help");
  expose<&Environment::barred>(exports, "isHeldBack");
  expose<&Environment::started>(exports, "started");
  expose<&Environment::exhausted>(exports, "exhausted");
  expose<&Environment::ended>(exports, "ended");
  expose<&Environment::priority>(exports, "priority");
  expose<&Environment::stopped>(exports, "stopped");
  expose<&Environment::report_parts>(exports, "reportParts");
  expose<&Environment::next_needed>(exports, "nextNeeded");
  expose<&Environment::shares_key>(exports, "sharesKey");
  expose<&Environment::expedite>(exports, "boost");
  expose<&Environment::relent>(exports, "unboost");
  expose<&Environment::take>(exports, "take");
  expose<&Environment::finish>(exports, "finish");
  expose<&Environment::set_suspended>(exports, "setSuspended");

  expose<&Environment::attach>(exports, "attach");
  expose<&Environment::detach>(exports, "detach");
  expose<&Environment::exchange>(exports, "exchange");
  expose<&Environment::take_isolated>(exports, "takeIsolated");
  expose<&Environment::live_peers>(exports, "livePeers");
  expose<&Environment::lost_peers>(exports, "lostPeers");
  expose<&Environment::take_orphan>(exports, "takeOrphan");
  expose<&Environment::bury>(exports, "failLostPeer");

  expose<&Environment::depend>(exports, "depend");
  expose<&Environment::open>(exports, "open");
  expose<&Environment::make_group>(exports, "makeGroup");
  expose<&Environment::release_group>(exports, "releaseGroup");
  expose<&Environment::pause_group>(exports, "pauseGroup");
  expose<&Environment::lift_pause>(exports, "liftPause");
  expose<&Environment::want_group>(exports, "wantGroup");
  expose<&Environment::cancel_group>(exports, "cancelGroup");
  expose<&Environment::group_counts>(exports, "groupCounts");
  expose<&Environment::help_group>(exports, "helpGroup");
  expose<&Environment::watch_group>(exports, "watchGroup");
  expose<&Environment::set_lending>(exports, "releasePermit");

  expose<&Environment::make_recipe>(exports, "makeKernelCall");
  expose<&Environment::make_plan>(exports, "makePlan");
  expose<&Environment::make_stage>(exports, "makeTopology");
  expose<&Environment::start_stage>(exports, "startTopology");
  expose<&Environment::stop_stage>(exports, "stopTopology");
  expose<&Environment::pause_stage>(exports, "pauseTopology");
  expose<&Environment::free_stage>(exports, "freeTopology");
  expose<&Environment::stage_news>(exports, "topologyEvents");
  expose<&Environment::stage_phases>(exports, "topologyPhases");
  expose<&Environment::hold_node>(exports, "holdNode");
  expose<&Environment::release_node>(exports, "releaseNode");
  expose<&Environment::finish_node>(exports, "finishNode");
  expose<&Environment::follow_node>(exports, "followNode");
  expose<&Environment::node_phase>(exports, "nodePhase");
  expose<&Environment::node_result>(exports, "nodeResult");

  expose<&Environment::make_shared>(exports, "makeShared");
  expose<&Environment::issue_ticket>(exports, "issueTicket");
  expose<&Environment::open_shared>(exports, "openShared");
  expose<&Environment::watch_shared>(exports, "watchShared");
  expose<&Environment::count_down>(exports, "countDown");
  expose<&Environment::push>(exports, "push");
  expose<&Environment::pop>(exports, "pop");
  expose<&Environment::pop_all>(exports, "popAll");
  expose<&Environment::channel_size>(exports, "channelSize");
  expose<&Environment::channel_capacity>(exports, "channelCapacity");
  expose<&Environment::channel_closed>(exports, "channelClosed");
  expose<&Environment::close_channel>(exports, "closeChannel");

  expose<&Environment::poll>(exports, "poll");
  expose<&Environment::arm>(exports, "arm");
  expose<&Environment::block>(exports, "block");
  expose<&Environment::keep_alive>(exports, "keepAlive");
}

Client &Environment::client_at(Napi::Env env, double id) {
  Client *client = clients_[integer(env, id, 0, std::ssize(clients_) - 1, "pool")];
  if (!client) misuse(env, "pool");
  return *client;
}

Job &Environment::job_at(Napi::Env env, double id) {
  Job &job = jobs_[static_cast<uint32_t>(integer(env, id, 0, int64_t{jobs_.end()} - 1, "job"))];
  if (job.kind == Mail::Kind::free) misuse(env, "job");
  return job;
}

const KernelWork &Environment::kernel_at(Napi::Env env, double id) {
  return kernels_[integer(env, id, 0, std::ssize(kernels_) - 1, "kernel")];
}

void Environment::free_job(Job &job) {
  discard_results(job);
  if (job.is_isolated()) {
    plugin::Blob::destroy(job.payload);
  } else {
    arguments_.free({job.arguments, job.block});
  }
  job.client->jobs--;
  job.kind = Mail::Kind::free;
  jobs_.give(job.id);
}

NODE_API_MODULE(bobbin, init)

}  // namespace bobbin::addon
