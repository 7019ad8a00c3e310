// Loading kernels, and using them other than as tasks. A function that takes a kernel's arguments
// reads the kernel's id from `kernel`.
#include "addon/kernel_table.h"

#include "addon/exports.h"
#include "plugin/plugin.h"

namespace bobbin::addon {

uint32_t KernelTable::add(const plugin::Kernel &kernel) {
  if (!ids_.contains(&kernel)) {
    kernels_.emplace_back(kernel);
    ids_[&kernel] = static_cast<uint32_t>(kernels_.size() - 1);
  }
  return ids_[&kernel];
}

Napi::Object KernelTable::describe(Napi::Env env, const plugin::Kernel &kernel) {
  auto parameters = Napi::Array::New(env);
  for (const plugin::Parameter &parameter : kernel.signature.parameters) {
    auto described = Napi::Object::New(env);
    described.Set("name", parameter.name);
    described.Set("type", parameter.type.text());
    described.Set("written", parameter.written);
    parameters.Set(parameters.Length(), described);
  }
  auto described = Napi::Object::New(env);
  described.Set("id", add(kernel));
  described.Set("name", kernel.name);
  described.Set("parameters", parameters);
  described.Set("result", kernel.signature.result.text());
  return described;
}

namespace {

using plugin::Extent;

// (a plug-in's path, or undefined for the built-in kernels): returns an array that describes each
// kernel, or a string that says why the plug-in could not be loaded.
Napi::Value load(Info info, KernelTable &kernels) {
  const Napi::Env env = info.Env();
  std::string error;
  const auto *loaded =
      info[0].IsUndefined() ? plugin::built_in() : plugin::load(info[0].As<Napi::String>(), error);
  if (!loaded) return Napi::String::New(env, error);
  auto list = Napi::Array::New(env);
  for (const plugin::Kernel &kernel : *loaded) {
    list.Set(list.Length(), kernels.describe(env, kernel));
  }
  return list;
}

// (the kernel's arguments): see KernelTable::call(), whose outcome goes in `flags`.
Napi::Value call(Info info, Registers &registers, KernelTable &kernels, ArgumentStore &store) {
  const plugin::Kernel &kernel = kernels.at(info.Env(), registers.kernel).kernel;
  return kernels.call(info.Env(), kernel, store.read(kernel, info).values(), registers.flags);
}

// (the kernel's arguments): returns 0 or a Refusal. It leaves the extent in `end`, or -1 if the
// kernel accepts any range.
double check(Info info, Registers &registers, KernelTable &kernels, ArgumentStore &store) {
  const plugin::Kernel &kernel = kernels.at(info.Env(), registers.kernel).kernel;
  Extent extent;
  const int refusal = kernels.find_extent(kernel, store.read(kernel, info).values(), extent);
  registers.end = extent.kind == Extent::Kind::bounded ? static_cast<double>(extent.length) : -1;
  return refusal;
}

// (the kernel's arguments): makes the kernel the init hook of `pool`, or its cleanup hook if
// `flags` is 1. Returns 0 or a Refusal. A `kernel` of -1 clears the hook, which is the only change
// that is allowed while the pool has threads.
double set_hook(Info info, const Registers &registers, PoolTable &pools, KernelTable &kernels,
                ArgumentStore &store) {
  Client &client = pools.at(info.Env(), registers.pool);
  const bool cleanup = integer(info.Env(), registers.flags, 0, 1, "hook") == 1;
  Client::Hook &hook = cleanup ? client.cleanup : client.init;
  if (client.started) {
    if (registers.kernel >= 0) misuse(info.Env(), "time to set a hook");
    hook.withdrawn.store(true);
    return 0;
  }
  client.set_hook(hook, nullptr, {}, 0);
  if (registers.kernel < 0) return 0;
  const plugin::Kernel &kernel = kernels.at(info.Env(), registers.kernel).kernel;
  auto arguments = store.read(kernel, info);
  Extent extent;
  if (const int refusal = kernels.find_extent(kernel, arguments.values(), extent)) return refusal;
  client.set_hook(hook, &kernel, arguments.release(), extent.length);
  return 0;
}

// (pool, whether the cleanup hook is meant): the hook's first failure, if any.
Napi::Value hook_failure(Info info, PoolTable &pools) {
  const Client &client = pools.at(info[0]);
  const Client::Hook &hook = boolean(info[1]) ? client.cleanup : client.init;
  plugin::Blob *message = hook.failure.load(core::acquire);
  if (!message) return info.Env().Undefined();
  return copy_of(info.Env(), *hook.kernel, {BOBBIN_KERNEL, {.blob = message}});
}

// (an ArrayBuffer): whether it has been transferred, and so must not be given to a kernel.
bool is_detached(Info info) {
  bool detached = false;
  napi_is_detached_arraybuffer(info.Env(), info[0], &detached);
  return detached;
}

}  // namespace

void export_kernel_table(Exports &exports) {
  exports.add<load>("load");
  exports.add<call>("call");
  exports.add<check>("check");
  exports.add<set_hook>("setHook");
  exports.add<hook_failure>("hookFailure");
  exports.add<is_detached>("isDetached");
}

}  // namespace bobbin::addon
