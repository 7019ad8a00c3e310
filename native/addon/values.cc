#include "addon/values.h"

#include <cstring>

#include "addon/handles.h"
#include "foreign/function.h"

namespace bobbin::addon {
namespace {

using plugin::Argument;
using plugin::Base;
using plugin::Type;

size_t utf8_length(const Napi::Value &value) {
  size_t length = 0;
  if (napi_get_value_string_utf8(value.Env(), value, nullptr, 0, &length) != napi_ok) {
    misuse(value.Env(), "string");
  }
  return length;
}

void read_array(const Napi::Value &value, Base base, Argument &out) {
  const auto elements = elements_of<char>(value, array_type(base));
  out.data = elements.data();
  out.length = std::ssize(elements);
}

int64_t read_integer(const Napi::Value &value) {
  bool lossless = false;  // a u64 past the top of i64 wraps to the bits that it should have
  return value.IsBigInt() ? value.As<Napi::BigInt>().Int64Value(&lossless)
                          : value.As<Napi::Number>().Int64Value();
}

bool is_null(Type type, const Napi::Value &value) { return type.nullable && value.IsNull(); }

Napi::Value scalar_of(Napi::Env env, Type type, plugin::Value value) {
  if (type.is_number()) return Napi::Number::New(env, value.number);
  if (type.is(Base::boolean)) return Napi::Boolean::New(env, value.number != 0);
  if (type.is(Base::none)) return env.Undefined();
  if (type.is(Base::string) || (type.is(Base::pointer) && value.integer == 0)) return env.Null();
  if (type.is_signed()) return Napi::BigInt::New(env, value.integer);
  return Napi::BigInt::New(env, static_cast<uint64_t>(value.integer));
}

Napi::Value failure_of(Napi::Env env, const plugin::Kernel &kernel, const plugin::Blob *blob) {
  if (!blob) return Napi::String::New(env, "Kernel " + kernel.name + " failed");
  std::string_view message = blob->bytes();
  const std::optional<foreign::FailedCall> call = foreign::FailedCall::take_from(message);
  const auto text = Napi::String::New(env, message.data(), message.size());
  if (!call) return text;
  auto failure = Napi::Object::New(env);
  failure.Set("message", text);
  failure.Set("result", scalar_of(env, call->type, call->result));
  failure.Set("errno", call->error);
  if (call->item >= 0) failure.Set("item", static_cast<double>(call->item));
  return failure;
}

}  // namespace

template <size_t count>
ArgumentStore::Stored ArgumentStore::take(Slab<Block<count>> &slab) {
  const uint32_t id = slab.take();
  if (id < kOnHeap / 4) return {slab[id].values.data(), (size_t{id} * 4) + count - 1};
  slab.give(id);
  return {static_cast<Argument *>(::operator new(count * sizeof(Argument)))};
}

ArgumentStore::Held ArgumentStore::read(const plugin::Kernel &kernel,
                                        const Napi::CallbackInfo &info) {
  const auto &parameters = kernel.signature.parameters;
  const size_t count = parameters.size();
  if (count == 0) return {*this, {}};

  size_t text_size = 0;
  for (size_t i = 0; i < count; i++) {
    if (parameters[i].type.is(Base::string) && !is_null(parameters[i].type, info[i]))
      text_size += utf8_length(info[i]) + 1;
  }
  Stored stored;
  if (text_size == 0 && count <= 2) {
    stored = count == 1 ? take(singles_) : take(pairs_);
  } else if (text_size == 0 && count <= 4) {
    stored = take(fours_);
  } else {
    stored.values = static_cast<Argument *>(::operator new((count * sizeof(Argument)) + text_size));
  }
  Held held(*this, stored);

  char *text = reinterpret_cast<char *>(stored.values + count);
  for (size_t i = 0; i < count; i++) {
    const Type type = parameters[i].type;
    Argument &out = stored.values[i];
    if (is_null(type, info[i])) {
      out = {{.data = nullptr}, Argument::kNull};
    } else if (type.array) {
      read_array(info[i], type.fixed(), out);
    } else if (type.base == Base::string) {
      size_t length = 0;
      napi_get_value_string_utf8(info.Env(), info[i], text, text_size, &length);
      out.data = text;
      out.length = static_cast<int64_t>(length);
      text += length + 1;
      text_size -= length + 1;
    } else if (type.is_bigint()) {
      out.integer = read_integer(info[i]);
    } else if (type.is_shared()) {
      const Pointee kind = type.base == Base::channel ? Pointee::channel : Pointee::latch;
      out = {{.data = pointer_in(info[i].As<Napi::Object>().Get("handle"), kind)}, 0};
    } else if (type.base == Base::boolean) {
      out.number = boolean(info[i]) ? 1 : 0;
    } else {
      out.number = number(info[i]);
    }
  }
  return held;
}

void ArgumentStore::free(Stored stored) {
  const auto id = static_cast<uint32_t>(stored.block / 4);
  if (stored.block == kOnHeap) {
    if (stored.values) ::operator delete(stored.values);
  } else if (stored.block % 4 == 0) {
    singles_.give(id);
  } else if (stored.block % 4 == 1) {
    pairs_.give(id);
  } else {
    fours_.give(id);
  }
}

Napi::Value consume(Napi::Env env, const plugin::Kernel &kernel, const plugin::Result &result) {
  const plugin::OwnedBlob blob(plugin::owns_blob(kernel, result.status) ? result.value.blob
                                                                        : nullptr);
  return copy_of(env, kernel, result);
}

Napi::Value copy_of(Napi::Env env, const plugin::Kernel &kernel, const plugin::Result &result) {
  const Type type = kernel.signature.result;
  if (result.status != BOBBIN_OK) return failure_of(env, kernel, result.value.blob);
  if (!type.is_bytes() || !result.value.blob) return scalar_of(env, type, result.value);
  const std::string_view bytes = result.value.blob->bytes();
  if (!type.array) return Napi::String::New(env, bytes.data(), bytes.size());
  auto buffer = Napi::ArrayBuffer::New(env, bytes.size());
  if (!bytes.empty()) std::memcpy(buffer.Data(), bytes.data(), bytes.size());
  napi_value array = nullptr;
  const napi_status status = napi_create_typedarray(
      env, array_type(type.base), bytes.size() / type.element_size(), buffer, 0, &array);
  if (status != napi_ok) throw Napi::Error::New(env);
  return {env, array};
}

}  // namespace bobbin::addon
