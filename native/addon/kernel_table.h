#pragma once

#include <deque>
#include <unordered_map>

#include "addon/job.h"
#include "addon/values.h"

namespace bobbin::addon {

// The kernels that one JavaScript thread has loaded, by id.
class KernelTable {
 public:
  // Returns the kernel as a NativeKernel (addon.ts), whose id is the same each time.
  Napi::Object describe(Napi::Env env, const plugin::Kernel &kernel);

  const KernelWork &at(Napi::Env env, double id) const {
    return kernels_[integer(env, id, 0, std::ssize(kernels_) - 1, "kernel")];
  }

  // Finds the range of indices that the arguments allow. Returns 0 or a Refusal.
  int find_extent(const plugin::Kernel &kernel, const plugin::Argument *arguments,
                  plugin::Extent &extent) {
    extent = kernel.find_extent(arguments, states_);
    if (extent.kind == plugin::Extent::Kind::unequal) return kUnequalArrays;
    return extent.kind == plugin::Extent::Kind::refused ? kRefusedByKernel : 0;
  }

  // Runs the kernel over its whole extent, on this thread and outside any pool. Returns its result
  // or its failure, and leaves 0, a Refusal or a negated status in `outcome`.
  Napi::Value call(Napi::Env env, const plugin::Kernel &kernel, const plugin::Argument *arguments,
                   double &outcome) {
    plugin::Extent extent;
    const int refusal = find_extent(kernel, arguments, extent);
    outcome = refusal;
    if (refusal) return env.Undefined();
    const plugin::Result result = kernel.invoke(arguments, 0, extent.length, {states_});
    outcome = -result.status;
    return consume(env, kernel, result);
  }

 private:
  uint32_t add(const plugin::Kernel &kernel);

  std::deque<KernelWork> kernels_;  // jobs point to these, so they must not move
  std::unordered_map<const plugin::Kernel *, uint32_t> ids_;
  plugin::ThreadStates states_{1};  // the plug-ins' state for this thread
};

}  // namespace bobbin::addon
