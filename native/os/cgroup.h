#pragma once

#include <cstdint>
#include <string>

namespace bobbin::os {

// The tightest cgroup v1 or v2 quota on this process, in CPUs rounded up, or 0 if there is none.
// `root` goes before every path that is read.
uint32_t cgroup_cpu_limit(const std::string &root);

}  // namespace bobbin::os
