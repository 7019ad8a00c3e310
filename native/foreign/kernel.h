// The kernels that a library's function gives, one for each way in which a pool can use it.
#pragma once

#include "foreign/function.h"

namespace bobbin::foreign {

// lib/features/libraries/overload.ts has the same list.
enum class Usage : uint8_t {
  call,      // one call; with `slices`, one for each block's slice of the arrays
  indices,   // a call for each index of the block, which is the last argument
  block,     // one call, with the block's begin and end as the last arguments
  for_each,  // a call for each element of an array, which stands in place of the last argument
  map,       // the same, and a further array takes the results
};

// Null if the function's last parameters, or its result, do not suit that usage. `items` is the
// type of the elements, for the last two usages.
std::unique_ptr<plugin::Kernel> make_kernel(const Function &function, Usage usage,
                                            plugin::Base items);

}  // namespace bobbin::foreign
