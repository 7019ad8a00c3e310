// Checks on externals and typed arrays. The addon reads these as raw memory, so one of the wrong
// kind would otherwise go unnoticed.
#pragma once

#include <span>

#include "addon/protocol.h"

namespace bobbin::addon {

// What an external points to.
enum class Pointee : uint8_t { channel, latch, kernel_call, plan, weak_reference };

inline napi_type_tag tag_of(Pointee kind) {
  return {0x8d1f4b6e27c9a350, 0xb3e75a0c914d6f00 + static_cast<uint8_t>(kind)};
}

inline Napi::Value tagged(const Napi::Value &external, Pointee kind) {
  const napi_type_tag tag = tag_of(kind);
  if (napi_type_tag_object(external.Env(), external, &tag) != napi_ok) {
    throw Napi::Error::New(external.Env());
  }
  return external;
}

inline void *pointer_in(const Napi::Value &external, Pointee kind) {
  const Napi::Env env = external.Env();
  const napi_type_tag tag = tag_of(kind);
  void *pointer = nullptr;
  bool matches = false;
  if (napi_get_value_external(env, external, &pointer) == napi_ok) {
    napi_check_object_type_tag(env, external, &tag, &matches);
  }
  if (!matches) misuse(env, "handle");
  return pointer;
}

// `T` is the element of `type`, or a byte where only the number of elements matters.
template <class T>
std::span<T> elements_of(const Napi::Value &array, napi_typedarray_type type) {
  napi_typedarray_type found{};
  size_t length = 0;
  void *data = nullptr;
  const napi_status status =
      napi_get_typedarray_info(array.Env(), array, &found, &length, &data, nullptr, nullptr);
  if (status != napi_ok || found != type) misuse(array.Env(), "array");
  return {static_cast<T *>(data), length};
}

}  // namespace bobbin::addon
