#include "foreign/library.h"

#include <deque>
#include <mutex>

namespace bobbin::foreign {
namespace {

struct Library {
  void *handle;
  os::Binding binding;
};

struct Registry {
  static Registry &get() {
    static Registry &registry = *new Registry;  // never destroyed: a thread may be in a function
    return registry;
  }

  std::mutex mutex;
  std::vector<Library> libraries;
  std::deque<Function> functions;
  std::map<std::pair<size_t, Declaration>, size_t> function_ids;
  std::map<std::tuple<size_t, Usage, plugin::Base>, std::unique_ptr<plugin::Kernel>> kernels;
};

// A program may replace functions of the C library, as a preloaded jemalloc does. The C library's
// own `free` would crash on memory from the replacement, so this finds what the library itself
// calls.
void *find(const Library &library, const std::string &symbol) {
  void *own = os::find_symbol(library.handle, symbol.c_str());
  const bool may_be_replaced = own && library.binding == os::Binding::program_first &&
                               own == os::find_in_c_library(symbol.c_str());
  return may_be_replaced ? os::find_in_program(symbol.c_str()) : own;
}

// Node exports its own zlib, OpenSSL and libuv. If the system's zlib were bound to those, its
// deflateInit2_ would hand its state to Node's deflateReset, which has another layout for it.
bool needs_own_binding(const std::string &symbol) {
  return os::can_choose_binding() && os::find_in_program(symbol.c_str()) &&
         !os::find_in_c_library(symbol.c_str());
}

}  // namespace

std::optional<size_t> open_library(const std::string &name, const std::vector<std::string> &symbols,
                                   std::string &error) {
  if (!kAbi) {
    error = "Bobbin can call a library only on x64 and arm64";
    return std::nullopt;
  }
  Registry &registry = Registry::get();
  const std::lock_guard guard(registry.mutex);
  // Only where it is needed: it hides a preloaded allocator from the library, and upsets std::cout.
  const auto binding = std::ranges::any_of(symbols, needs_own_binding) ? os::Binding::library_first
                                                                       : os::Binding::program_first;
  void *handle = os::open_library(name, error, binding);
  if (!handle) return std::nullopt;
  auto &known = registry.libraries;
  const size_t id = std::ranges::find(known, handle, &Library::handle) - known.begin();
  if (id == known.size()) known.push_back({handle, binding});
  return id;
}

std::optional<size_t> load_function(size_t library, const Declaration &declaration,
                                    std::string &error) {
  Registry &registry = Registry::get();
  const std::lock_guard guard(registry.mutex);
  const auto known = registry.function_ids.find({library, declaration});
  if (known != registry.function_ids.end()) return known->second;

  auto signature = plugin::parse_signature(declaration.signature, plugin::Dialect::foreign, error);
  if (!signature) {
    error = "its signature is bad: " + error + ". One looks like (x: f64, n: i32) -> f64";
    return std::nullopt;
  }
  // These may be null, whether or not the signature says so.
  for (plugin::Parameter &parameter : signature->parameters)
    parameter.type.nullable |= parameter.type.is(plugin::Base::pointer);
  signature->result.nullable =
      signature->result.is(plugin::Base::pointer) || signature->result.is(plugin::Base::string);

  const Library &from = registry.libraries.at(library);
  void *address = find(from, declaration.symbol);
  void *free = declaration.free.empty() ? nullptr : find(from, declaration.free);
  if (const char *fault = Function::check(declaration, *signature)) {
    error = fault;
  } else if (!address || (!free && !declaration.free.empty())) {
    error = "the library has no symbol " + (address ? declaration.free : declaration.symbol);
  } else if (from.binding == os::Binding::program_first && needs_own_binding(declaration.symbol) &&
             address != os::find_in_program(declaration.symbol.c_str())) {
    error =
        "Node has a function of that name too, and the library has been loaded in a way that would "
        "mix the two. Declare it in the first call of loadLibrary for this library";
  } else if (kAbi) {
    registry.functions.push_back({declaration.name, *signature, CallInterface(*signature, *kAbi),
                                  address, reinterpret_cast<void (*)(void *)>(free),
                                  declaration.fails, declaration.slices});
    return registry.function_ids[{library, declaration}] = registry.functions.size() - 1;
  }
  return std::nullopt;
}

const Function &function_at(size_t function) {
  Registry &registry = Registry::get();
  const std::lock_guard guard(registry.mutex);
  return registry.functions.at(function);
}

const plugin::Kernel *kernel_of(size_t function, Usage usage, plugin::Base items) {
  Registry &registry = Registry::get();
  const std::lock_guard guard(registry.mutex);
  const Function &of = registry.functions.at(function);
  std::unique_ptr<plugin::Kernel> &kernel = registry.kernels[{function, usage, items}];
  if (!kernel) kernel = make_kernel(of, usage, items);
  return kernel.get();
}

}  // namespace bobbin::foreign
