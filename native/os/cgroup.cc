#include "os/cgroup.h"

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <optional>
#include <vector>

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

bool has_cpu(const std::string &controllers) {
  return (',' + controllers + ',').find(",cpu,") != std::string::npos;
}

// A parent's quota binds its children.
int64_t tightest(const std::string &folder, std::string group, bool v2) {
  const auto limit = v2 ? limit_v2 : limit_v1;
  int64_t cpus = limit(folder);
  while (group.size() > 1 && group[0] == '/') {
    cpus = std::min(cpus, limit(folder + group));
    group.resize(group.rfind('/'));
  }
  return cpus;
}

// A mount of a hierarchy that can hold a CPU quota.
struct Mount {
  bool v2;
  std::string top;  // the group that is seen at `folder`
  std::string folder;
};

// In mountinfo a space, a tab, a newline or a backslash is a backslash and three octal digits.
std::string unescape(const std::string &field) {
  std::string path;
  for (size_t at = 0; at < field.size(); at++) {
    const std::string digits = field[at] == '\\' ? field.substr(at + 1, 3) : "";
    if (digits.size() == 3 && digits.find_first_not_of("01234567") == std::string::npos) {
      path += static_cast<char>(std::strtol(digits.c_str(), nullptr, 8));
      at += 3;
    } else {
      path += field[at];
    }
  }
  return path;
}

// A field may be empty, so each space ends one.
std::string field_of(const std::string &line, int index) {
  size_t start = 0;
  for (; index > 0; index--) {
    start = line.find(' ', start);
    if (start++ == std::string::npos) return "";
  }
  return line.substr(start, line.find(' ', start) - start);
}

// A line is "id parent device top folder options [tag...] - type source super-options".
std::vector<Mount> find_mounts(const std::string &root) {
  std::vector<Mount> mounts;
  std::ifstream file(root + "/proc/self/mountinfo");
  for (std::string line; std::getline(file, line);) {
    const size_t dash = line.find(" - cgroup");
    if (dash == std::string::npos) continue;
    const std::string tail = line.substr(dash + 3);
    const std::string type = field_of(tail, 0);
    const bool v2 = type == "cgroup2";
    const std::string folder = unescape(field_of(line, 4));
    if (folder.starts_with('/') && (v2 || (type == "cgroup" && has_cpu(field_of(tail, 2))))) {
      mounts.push_back({v2, unescape(field_of(line, 3)), root + folder});
    }
  }
  return mounts;
}

bool is_within(const std::string &path, const std::string &top) {
  return (path + '/').starts_with(top + '/');
}

// The group's path from the mount's folder, if the mount shows it. The path of a group that is
// outside the process's cgroup namespace starts with "/..".
std::optional<std::string> path_in(const Mount &mount, const std::string &group) {
  const std::string top = mount.top == "/" ? "" : mount.top;
  if (!is_within(group, top)) return std::nullopt;
  std::string path = group.substr(top.size());
  if (is_within(path, "/..")) return std::nullopt;
  return path;
}

int64_t limit_of(const std::string &group, bool v2, const std::vector<Mount> &mounts,
                 const std::string &root) {
  std::optional<int64_t> cpus;
  // Each mount may show a different number of the group's ancestors.
  for (const Mount &mount : mounts) {
    if (const auto path = mount.v2 == v2 ? path_in(mount, group) : std::nullopt) {
      cpus = std::min(cpus.value_or(kUnlimited), tightest(mount.folder, *path, v2));
    }
  }
  if (cpus) return *cpus;
  // A sandbox may hide its mounts, or have another name for the group. Going up from the usual
  // place still ends at the mount point, where a container sees its own group.
  return tightest(root + (v2 ? "/sys/fs/cgroup" : "/sys/fs/cgroup/cpu"), group, v2);
}

}  // namespace

uint32_t cgroup_cpu_limit(const std::string &root) {
  const std::vector<Mount> mounts = find_mounts(root);
  int64_t cpus = kUnlimited;
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {  // "id:controllers:group"
    const size_t start = line.find(':') + 1;
    const size_t stop = line.find(':', start);
    if (stop == std::string::npos) continue;
    const bool v2 = start == stop;
    if (v2 || has_cpu(line.substr(start, stop - start))) {
      cpus = std::min(cpus, limit_of(line.substr(stop + 1), v2, mounts, root));
    }
  }
  return cpus == kUnlimited ? 0 : static_cast<uint32_t>(cpus);
}

}  // namespace bobbin::os
