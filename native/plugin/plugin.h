#pragma once

#include <bobbin/kernel.h>

#include "plugin/signature.h"

namespace bobbin::plugin {

struct Kernel {
  std::string name;
  Signature signature;
  int (*run)(bobbin_call *call, int64_t begin, int64_t end) = nullptr;
  int64_t (*extent)(const bobbin_call *call) = nullptr;
  void *user = nullptr;
  const void *library = nullptr;  // tells one plug-in's thread state from another's
};

// The kernels of a plug-in, or null with the cause in `error`. A plug-in is loaded once a process
// and never unloaded, since a thread may be inside it at any time up to the exit.
const std::vector<Kernel> *load(const std::string &path, std::string &error);

// Those of native/kernels, which are linked in.
const std::vector<Kernel> *built_in();

}  // namespace bobbin::plugin
