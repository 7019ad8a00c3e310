#include "foreign/library.h"

#include <deque>
#include <mutex>

namespace bobbin::foreign {
namespace {

struct Registry {
  static Registry &get() {
    static Registry &registry = *new Registry;  // never destroyed: a thread may be in a function
    return registry;
  }

  std::mutex mutex;
  std::vector<void *> libraries;
  std::deque<Function> functions;
  std::map<std::pair<size_t, Declaration>, size_t> function_ids;
  std::map<std::tuple<size_t, Usage, plugin::Base>, std::unique_ptr<plugin::Kernel>> kernels;
};

// A program may replace these, as with a preloaded jemalloc, and then every library uses the
// replacements. The C library's own would crash on their memory.
void *programs_allocator(const std::string &symbol) {
  const bool is_one =
      symbol == "malloc" || symbol == "calloc" || symbol == "realloc" || symbol == "free";
  return is_one ? os::find_in_program(symbol.c_str()) : nullptr;
}

void *find(void *library, const std::string &symbol) {
  void *own = os::find_symbol(library, symbol.c_str());
  void *replacement = own ? programs_allocator(symbol) : nullptr;
  return replacement ? replacement : own;
}

// Node exports its own zlib, OpenSSL and libuv. If the system's zlib were bound to those, its
// deflateInit2_ would hand its state to Node's deflateReset, which has another layout for it.
bool is_interposed(void *library, const std::string &symbol) {
  const void *own = find(library, symbol);
  const void *programs = os::find_in_program(symbol.c_str());
  return own && programs && own != programs;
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
  void *library = os::open_library(name, error);
  if (!library) return std::nullopt;
  auto &known = registry.libraries;
  if (const auto found = std::ranges::find(known, library); found != known.end())
    return found - known.begin();
  // Only where it is needed, since it also hides a preloaded allocator from the library.
  const auto interposed = [&](const std::string &symbol) { return is_interposed(library, symbol); };
  if (std::ranges::any_of(symbols, interposed)) {
    os::close_library(library);
    library = os::open_library(name, error, os::Binding::library_first);
    if (!library) return std::nullopt;
  }
  known.push_back(library);
  return known.size() - 1;
}

std::optional<size_t> load_function(size_t library, const Declaration &declaration,
                                    std::string &error) {
  Registry &registry = Registry::get();
  const std::lock_guard guard(registry.mutex);
  const auto known = registry.function_ids.find({library, declaration});
  if (known != registry.function_ids.end()) return known->second;

  auto signature = plugin::parse_signature(declaration.signature, plugin::Dialect::foreign, error);
  if (!signature) {
    error = "its signature is bad: " + error;
    return std::nullopt;
  }
  // These may be null, whether or not the signature says so.
  for (plugin::Parameter &parameter : signature->parameters)
    parameter.type.nullable |= parameter.type.is(plugin::Base::pointer);
  signature->result.nullable =
      signature->result.is(plugin::Base::pointer) || signature->result.is(plugin::Base::string);

  void *handle = registry.libraries.at(library);
  void *address = find(handle, declaration.symbol);
  void *free = declaration.free.empty() ? nullptr : find(handle, declaration.free);
  if (const char *fault = Function::check(declaration, *signature)) {
    error = fault;
  } else if (!address || (!free && !declaration.free.empty())) {
    error = "the library has no symbol " + (address ? declaration.free : declaration.symbol);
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
