#include "os/cgroup.h"

#include <algorithm>
#include <cstdlib>
#include <fstream>

namespace bobbin::os {
namespace {

constexpr int64_t kUnlimited = UINT32_MAX;

std::string first_line(const std::string &path) {
  std::string line;
  std::ifstream file(path);
  std::getline(file, line);
  return line;
}

// Reads "quota period". A quota of "max" or -1, like a missing file, sets no limit.
int64_t cpus_of(const std::string &text) {
  char *rest = nullptr;
  const int64_t quota = std::strtoll(text.c_str(), &rest, 10);
  const int64_t period = std::strtoll(rest, nullptr, 10);
  return quota > 0 && period > 0 ? ((quota - 1) / period) + 1 : kUnlimited;
}

int64_t limit_v1(const std::string &folder) {
  return cpus_of(first_line(folder + "/cpu.cfs_quota_us") + " " +
                 first_line(folder + "/cpu.cfs_period_us"));
}

int64_t limit_v2(const std::string &folder) { return cpus_of(first_line(folder + "/cpu.max")); }

// A parent's quota binds its children. Going up also finds the group of a container, which sees
// its own group at the mount point under the host's name for it.
int64_t tightest(const std::string &mount, std::string group,
                 int64_t (&limit)(const std::string &)) {
  int64_t cpus = limit(mount);
  while (group.size() > 1 && group[0] == '/') {
    cpus = std::min(cpus, limit(mount + group));
    group.resize(group.rfind('/'));
  }
  return cpus;
}

}  // namespace

uint32_t cgroup_cpu_limit(const std::string &root) {
  const std::string mount = root + "/sys/fs/cgroup";
  int64_t cpus = kUnlimited;
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {  // "id:controllers:group"
    const size_t start = line.find(':') + 1;
    const size_t stop = line.find(':', start);
    if (stop == std::string::npos) continue;
    const std::string controllers = ',' + line.substr(start, stop - start) + ',';
    const std::string group = line.substr(stop + 1);
    if (start == stop) {
      cpus = std::min(cpus, tightest(mount, group, limit_v2));
    } else if (controllers.find(",cpu,") != std::string::npos) {
      cpus = std::min(cpus, tightest(mount + "/cpu", group, limit_v1));
    }
  }
  return cpus == kUnlimited ? 0 : static_cast<uint32_t>(cpus);
}

}  // namespace bobbin::os
