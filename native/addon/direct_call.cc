// A direct call of a library's function, whose arguments JavaScript has not checked. The checks in
// lib/kernels/overload.ts would take longer than many such functions do, so the commonest arguments
// are checked here as they are read. Any other call is declined, and JavaScript then checks it.
#include <cmath>

#include "addon/exports.h"
#include "foreign/scalars.h"

namespace bobbin::addon {
namespace {

using plugin::Argument;
using plugin::Type;

template <class Integer>
bool try_read_integer(napi_env env, napi_value value, Type type, Argument &out) {
  if (double number = 0; napi_get_value_double(env, value, &number) == napi_ok) {
    if (type.is(plugin::Base::pointer) || !(std::abs(number) <= kMaxSafeInteger)) return false;
    const auto whole = static_cast<int64_t>(number);
    if (type.is_bigint()) {
      out.integer = whole;
    } else {
      out.number = number;
    }
    return static_cast<double>(whole) == number && std::in_range<Integer>(whole);
  }
  bool lossless = false;
  uint64_t bits = 0;
  if (!type.is_bigint() || napi_get_value_bigint_uint64(env, value, &bits, &lossless) != napi_ok)
    return false;
  out.integer = static_cast<int64_t>(bits);
  return lossless && std::in_range<Integer>(bits);
}

bool try_read(napi_env env, napi_value value, Type type, Argument &out) {
  if (type.array) {
    napi_typedarray_type found{};
    size_t length = 0;
    const napi_status status =
        napi_get_typedarray_info(env, value, &found, &length, &out.data, nullptr, nullptr);
    out.length = static_cast<int64_t>(length);
    // An empty one may be detached.
    return status == napi_ok && found == array_type(type.fixed()) && length > 0;
  }
  if (!type.is_number() && !type.is_bigint()) return false;
  return foreign::with_c_type(type.fixed(), [&]<class Scalar>(Scalar /*zero*/) {
    if constexpr (std::is_integral_v<Scalar>) {
      return try_read_integer<Scalar>(env, value, type, out);
    } else {
      return napi_get_value_double(env, value, &out.number) == napi_ok;
    }
  });
}

// (the kernel's arguments): as call(), in kernel_table.cc, but it may leave kDeclined in `flags`.
Napi::Value try_call(Info info, Registers &registers, KernelTable &kernels) {
  const plugin::Kernel &kernel = kernels.at(info.Env(), registers.kernel).kernel;
  const auto &parameters = kernel.signature.parameters;
  std::array<Argument, plugin::kMaxParameters> arguments;
  bool is_read = info.Length() == parameters.size();
  for (size_t i = 0; is_read && i < parameters.size(); i++)
    is_read = try_read(info.Env(), info[i], parameters[i].type, arguments[i]);
  if (is_read) return kernels.call(info.Env(), kernel, arguments.data(), registers.flags);
  registers.flags = kDeclined;
  return info.Env().Undefined();
}

}  // namespace

void export_direct_call(Exports &exports) { exports.add<try_call>("tryCall"); }

}  // namespace bobbin::addon
