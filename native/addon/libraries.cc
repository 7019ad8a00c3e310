// Loading the functions of a native library as kernels.
#include "addon/exports.h"
#include "foreign/library.h"

namespace bobbin::addon {
namespace {

std::string text(const Napi::Value &value) { return value.As<Napi::String>(); }

template <class Enum>
Enum choice(const Napi::Value &value, Enum last, const char *what) {
  return static_cast<Enum>(integer(value.Env(), number(value), 0, static_cast<int>(last), what));
}

size_t id_in(const Napi::Value &value) {
  return integer(value.Env(), number(value), 0, INT32_MAX, "id");
}

// (name, the symbols that will be looked up): returns the library's id, or a string that says why
// it could not be loaded.
Napi::Value open_library(Info info) {
  std::vector<std::string> symbols;
  const auto given = info[1].As<Napi::Array>();
  symbols.reserve(given.Length());
  for (uint32_t i = 0; i < given.Length(); i++) symbols.push_back(text(given[i]));
  std::string error;
  const std::optional<size_t> library = foreign::open_library(text(info[0]), symbols, error);
  if (!library) return Napi::String::New(info.Env(), error);
  return Napi::Number::New(info.Env(), static_cast<double>(*library));
}

// (library, name, symbol, signature, free, a foreign::Fails, slices): returns a NativeFunction
// (addon.ts), or a string that says why it could not be loaded.
Napi::Value load_function(Info info) {
  const Napi::Env env = info.Env();
  const foreign::Declaration declaration{text(info[1]),
                                         text(info[2]),
                                         text(info[3]),
                                         text(info[4]),
                                         choice(info[5], foreign::Fails::null, "fails"),
                                         boolean(info[6])};
  std::string error;
  const std::optional<size_t> id = foreign::load_function(id_in(info[0]), declaration, error);
  if (!id) return Napi::String::New(env, error);
  const auto &parameters = foreign::function_at(*id).signature.parameters;
  auto lengths = Napi::Array::New(env);
  for (const plugin::Parameter &parameter : parameters) {
    if (!parameter.length) continue;
    auto length = Napi::Object::New(env);
    length.Set("name", parameter.name);
    length.Set("type", parameter.type.text());
    length.Set("of", parameters[parameter.length->of].name);
    length.Set("inBytes", parameter.length->in_bytes);
    lengths.Set(lengths.Length(), length);
  }
  auto loaded = Napi::Object::New(env);
  loaded.Set("id", static_cast<double>(*id));
  loaded.Set("lengths", lengths);
  return loaded;
}

// (function, a foreign::Usage, the plugin::Base of the items): returns a NativeKernel, or undefined
// if the function does not suit that usage.
Napi::Value foreign_kernel(Info info, KernelTable &kernels) {
  const plugin::Kernel *kernel =
      foreign::kernel_of(id_in(info[0]), choice(info[1], foreign::Usage::map, "usage"),
                         choice(info[2], plugin::Base::f64, "type"));
  return kernel ? kernels.describe(info.Env(), *kernel) : info.Env().Undefined();
}

}  // namespace

void export_libraries(Exports &exports) {
  exports.add<open_library>("openLibrary");
  exports.add<load_function>("loadFunction");
  exports.add<foreign_kernel>("foreignKernel");
}

}  // namespace bobbin::addon
