// The kernels that come with Bobbin. Like any plug-in, they see the public header alone.
#pragma once

#include <bobbin/kernel.h>

namespace bobbin::kernels {

int add_sort(const bobbin_host *host);

}  // namespace bobbin::kernels
