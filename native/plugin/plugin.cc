#include "plugin/plugin.h"

#include <algorithm>
#include <map>
#include <mutex>

#include "c_api/sized.h"
#include "kernels/kernels.h"
#include "os/os.h"

namespace bobbin::plugin {
namespace {

using Entry = int(const bobbin_host *host);

// Whether a call could not tell the two apart, as it chooses by array types alone.
bool same_arrays(const Signature &a, const Signature &b) {
  return std::ranges::equal(a.parameters, b.parameters, [](const auto &x, const auto &y) {
    return x.type == y.type || (!x.type.array && !y.type.array);
  });
}

struct Host : bobbin_host {
  Host(const void *of_library, Kernels &to_fill, std::string &first_error)
      : bobbin_host{sizeof(bobbin_host), on_add},
        library(of_library),
        kernels(to_fill),
        error(first_error) {}

  static int on_add(const bobbin_host *base, const bobbin_kernel *kernel) {
    const Host &host = *static_cast<const Host *>(base);
    if (host.error.empty()) host.error = host.add_kernel(kernel);
    return host.error.empty() ? BOBBIN_OK : BOBBIN_LOAD;
  }

  // Returns what is wrong with the kernel, if anything.
  std::string add_kernel(const bobbin_kernel *given) const {
    bobbin_kernel kernel;
    if (!given || given->size < sizeof(size_t)) return "a kernel does not set its .size";
    if (!c_api::read_sized(given, kernel)) {
      return "a kernel was built for a newer ABI than this version of Bobbin knows";
    }
    if (!kernel.name || !*kernel.name) return "a kernel has no .name";
    const std::string subject = "the kernel " + std::string(kernel.name);
    if (!kernel.run) return subject + " has no .run";
    if (!kernel.signature) return subject + " has no .signature";
    std::string fault;
    auto signature = parse_signature(kernel.signature, Dialect::plugin, fault);
    if (!signature) return subject + " has a bad signature \"" + kernel.signature + "\": " + fault;
    for (const Kernel &other : kernels) {
      if (other.name == kernel.name && same_arrays(other.signature, *signature)) {
        return subject + " is added twice with the same array types";
      }
    }
    kernels.emplace_back(kernel, std::move(*signature), library);
    return {};
  }

  const void *library;
  Kernels &kernels;
  std::string &error;
};

std::string why_no_entry(void *library) {
  for (int version = 2; version <= 16; version++) {
    const std::string symbol = "bobbin_plugin_v" + std::to_string(version);
    if (os::find_symbol(library, symbol.c_str())) {
      return "it was built for a newer ABI (" + symbol + ") than this version of Bobbin knows";
    }
  }
  return "it has no entry point bobbin_plugin_v1; define one with BOBBIN_PLUGIN";
}

Kernels ask_for_kernels(Entry *entry, const void *library, std::string &error) {
  Kernels kernels;
  const Host host(library, kernels, error);
  try {
    const int status = entry(&host);
    if (status != BOBBIN_OK && error.empty()) {
      error = "its entry point returned " + std::to_string(status);
    }
  } catch (const std::exception &thrown) {
    error = std::string("its entry point threw: ") + thrown.what();
  } catch (...) {
    error = "its entry point threw";
  }
  return kernels;
}

}  // namespace

const Kernels *built_in() {
  static const auto *const all = [] {
    std::string error;
    const auto entry = [](const bobbin_host *host) {
      return std::max(kernels::add_sort(host), kernels::add_numeric(host, kernels::best_simd()));
    };
    return new Kernels(ask_for_kernels(entry, nullptr, error));
  }();
  return all;
}

const Kernels *load(const std::string &path, std::string &error) {
  struct Registry {
    std::mutex mutex;
    std::map<void *, Kernels> plugins;
  };
  static Registry &registry = *new Registry;  // never destroyed, like the plug-ins

  const std::lock_guard guard(registry.mutex);
  void *library = os::open_library(path, error);
  if (!library) return nullptr;
  if (const auto known = registry.plugins.find(library); known != registry.plugins.end()) {
    return &known->second;
  }
  auto *entry = reinterpret_cast<Entry *>(os::find_symbol(library, "bobbin_plugin_v1"));
  if (!entry) error = why_no_entry(library);
  Kernels kernels = entry ? ask_for_kernels(entry, library, error) : Kernels();
  if (error.empty()) return &registry.plugins.emplace(library, std::move(kernels)).first->second;
  os::close_library(library);  // or a rebuilt file at this path would never be read
  return nullptr;
}

}  // namespace bobbin::plugin
