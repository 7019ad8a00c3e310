#include "os/cgroup.h"

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "harness.h"

namespace {

// The limit on a machine that has these groups, and these files under /sys/fs/cgroup.
uint32_t limit(const std::string &groups, const std::map<std::string, std::string> &files) {
  const auto root = std::filesystem::temp_directory_path() /
                    std::string("bobbin-cgroup-").append(std::to_string(getpid()));
  const auto write = [](const std::filesystem::path &path, const std::string &text) {
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  };
  write(root / "proc/self/cgroup", groups);
  for (const auto &[name, text] : files) write(root / "sys/fs/cgroup" / name, text);
  const uint32_t cpus = bobbin::os::cgroup_cpu_limit(root);
  std::filesystem::remove_all(root);
  return cpus;
}

}  // namespace

TEST(a_v2_quota_is_rounded_up_and_a_parent_binds) {
  CHECK_EQ(limit("0::/", {{"cpu.max", "150000 100000"}}), 2U);
  CHECK_EQ(limit("0::/", {{"cpu.max", "1000 100000"}}), 1U);
  CHECK_EQ(limit("0::/a/b", {{"a/b/cpu.max", "max 100000"}, {"a/cpu.max", "300000 100000"}}), 3U);
}

TEST(a_v1_quota_is_found_under_the_hosts_name_for_the_group) {
  const std::map<std::string, std::string> files{{"cpu/cpu.cfs_quota_us", "400000"},
                                                 {"cpu/cpu.cfs_period_us", "100000"}};
  CHECK_EQ(limit("3:cpuset:/\n2:cpu,cpuacct:/docker/abc", files), 4U);
  CHECK_EQ(limit("3:cpuset:/", files), 0U);
}

TEST(no_quota_and_nonsense_set_no_limit) {
  CHECK_EQ(limit("1:cpu:/", {{"cpu/cpu.cfs_quota_us", "-1"}, {"cpu/cpu.cfs_period_us", "100"}}),
           0U);
  CHECK_EQ(limit("0::/", {{"cpu.max", "100 0"}}), 0U);
  CHECK_EQ(limit("nonsense\n:\n::\n0::relative", {}), 0U);
}
