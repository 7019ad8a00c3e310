// The libraries and functions that the process has loaded, by id. Any thread may call these.
// Nothing is ever unloaded, so what is declared again gets the id that it had.
#pragma once

#include "foreign/kernel.h"

namespace bobbin::foreign {

// The first two give nothing on failure, with the cause in `error`.

// `symbols` are those that will be looked up in it.
std::optional<size_t> open_library(const std::string &name, const std::vector<std::string> &symbols,
                                   std::string &error);

std::optional<size_t> load_function(size_t library, const Declaration &declaration,
                                    std::string &error);

const Function &function_at(size_t function);

// See make_kernel().
const plugin::Kernel *kernel_of(size_t function, Usage usage, plugin::Base items);

}  // namespace bobbin::foreign
