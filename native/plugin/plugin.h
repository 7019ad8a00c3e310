#pragma once

#include <bobbin/kernel.h>

#include <deque>

#include "plugin/kernel.h"

namespace bobbin::plugin {

// A kernel that is written against <bobbin/kernel.h>. call.cc is the host's side of that header.
class PluginKernel final : public Kernel {
 public:
  PluginKernel(const bobbin_kernel &given, Signature parsed, const void *of_library)
      : Kernel(given.name, std::move(parsed)),
        run(given.run),
        extent(given.extent),
        user(given.user),
        library(of_library) {}

  Extent find_extent(const Argument *arguments, ThreadStates &states) const override;
  bool has_extent_function() const override { return extent != nullptr; }
  Result invoke(const Argument *arguments, int64_t begin, int64_t end,
                const Place &place) const noexcept override;

  int (*const run)(bobbin_call *call, int64_t begin, int64_t end);
  int64_t (*const extent)(const bobbin_call *call);
  void *const user;
  const void *const library;  // tells one plug-in's thread state from another's
};

using Kernels = std::deque<PluginKernel>;

// The kernels of a plug-in, or null with the cause in `error`. A plug-in is loaded once a process
// and never unloaded.
const Kernels *load(const std::string &path, std::string &error);

// Those of native/kernels, which are linked in.
const Kernels *built_in();

}  // namespace bobbin::plugin
