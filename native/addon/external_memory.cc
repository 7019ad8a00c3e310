#include "addon/external_memory.h"

#include "addon/exports.h"
#include "addon/handles.h"

namespace bobbin::addon {

void ExternalMemory::adjust(Info info) {
  env_ = info.Env();
  const int64_t change = integer(env_, number(info[0]), -bytes_, kMaxSafeInteger - bytes_, "size");
  bytes_ += change;
  int64_t total = 0;
  napi_adjust_external_memory(env_, change, &total);
}

void ExternalMemory::close() {
  int64_t total = 0;
  if (bytes_ > 0) napi_adjust_external_memory(env_, -std::exchange(bytes_, 0), &total);
}

namespace {

using WeakReference = Napi::Reference<Napi::Value>;

// (an object): returns a weak reference to it, for readWeak.
Napi::Value make_weak(Info info) {
  if (!info[0].IsObject()) misuse(info.Env(), "object");
  auto reference = std::make_unique<WeakReference>(Napi::Weak(info[0]));
  const auto external = Napi::External<WeakReference>::New(
      info.Env(), reference.get(), [](Napi::Env /*env*/, WeakReference *held) { delete held; });
  std::ignore = reference.release();
  return tagged(external, Pointee::weak_reference);
}

// (a weak reference): returns its object, or undefined if that has been collected.
Napi::Value read_weak(Info info) {
  const Napi::Value object =
      static_cast<WeakReference *>(pointer_in(info[0], Pointee::weak_reference))->Value();
  return object.IsEmpty() ? info.Env().Undefined() : object;
}

}  // namespace

void export_external_memory(Exports &exports) {
  exports.add<&ExternalMemory::adjust>("adjustExternalMemory");
  exports.add<make_weak>("makeWeak");
  exports.add<read_weak>("readWeak");
}

}  // namespace bobbin::addon
