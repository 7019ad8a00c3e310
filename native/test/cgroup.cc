#include "os/cgroup.h"

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "harness.h"

namespace {

// The limit on a machine that has these groups, files and mounts. A file's path is absolute, or
// starts at /sys/fs/cgroup.
uint32_t limit(const std::string &groups, const std::map<std::string, std::string> &files,
               const std::string &mounts = "") {
  const auto root = std::filesystem::temp_directory_path() /
                    std::string("bobbin-cgroup-").append(std::to_string(getpid()));
  const auto write = [](const std::filesystem::path &path, const std::string &text) {
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  };
  write(root / "proc/self/cgroup", groups);
  if (!mounts.empty()) write(root / "proc/self/mountinfo", mounts);
  for (const auto &[name, text] : files) {
    write(root / (std::filesystem::path("/sys/fs/cgroup") / name).relative_path(), text);
  }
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

TEST(a_v2_quota_is_found_wherever_it_is_mounted) {
  const std::string mounts =
      "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
      "30 22 0:26 / /mnt/groups rw,nosuid shared:4 master:1 - cgroup2 none rw,nsdelegate";
  CHECK_EQ(limit("0::/a/b", {{"/mnt/groups/a/cpu.max", "300 100"}}, mounts), 3U);
  CHECK_EQ(limit("0::/a/b", {{"/cpu.max", "300 100"}, {"cpu.max", "300 100"}}, mounts), 0U);
}

TEST(a_v1_quota_is_found_at_the_mount_that_has_the_cpu_controller) {
  const std::string mounts =
      "31 22 0:27 / /cg/cpu rw - cgroup cpu rw,cpuset\n"
      "32 22 0:28 / /cg/both rw - cgroup cgroup rw,cpuacct,cpu";
  const std::map<std::string, std::string> files{{"/cg/cpu/a/cpu.cfs_quota_us", "100"},
                                                 {"/cg/cpu/a/cpu.cfs_period_us", "100"},
                                                 {"/cg/both/a/cpu.cfs_quota_us", "500"},
                                                 {"/cg/both/a/cpu.cfs_period_us", "100"}};
  CHECK_EQ(limit("3:cpuset:/a\n2:cpuacct,cpu:/a\n0::/a", files, mounts), 5U);
}

TEST(a_mount_of_a_subtree_shows_the_groups_below_its_root) {
  const std::string mount = "30 22 0:26 /pod /cg rw - cgroup2 none rw\n";
  const std::map<std::string, std::string> files{{"/cg/cpu.max", "400 100"},
                                                 {"/cg/app/cpu.max", "200 100"},
                                                 {"/cg/pod/cpu.max", "100 100"},
                                                 {"/all/cpu.max", "300 100"}};
  CHECK_EQ(limit("0::/pod", files, mount), 4U);
  CHECK_EQ(limit("0::/pod/app", files, mount), 2U);
  CHECK_EQ(limit("0::/pod2/app", files, mount), 0U);
  CHECK_EQ(limit("0::/pod", files, mount + "31 22 0:26 / /all rw - cgroup2 none rw"), 3U);
}

TEST(a_group_outside_the_cgroup_namespace_is_not_under_its_mount) {
  const std::map<std::string, std::string> files{{"/cg/cpu.max", "100 100"},
                                                 {"/cg/b/cpu.max", "200 100"}};
  CHECK_EQ(limit("0::/../b", files, "30 22 0:26 / /cg rw - cgroup2 none rw"), 0U);
  CHECK_EQ(limit("0::/../b", files, "30 22 0:26 /../b /cg/b rw - cgroup2 none rw"), 2U);
}

TEST(the_paths_of_a_mount_are_unescaped) {
  CHECK_EQ(limit(R"(0::/a\x2db c/d)", {{"/my groups\t\\040/d/cpu.max", "200 100"}},
                 R"(30 22 0:26 /a\134x2db\040c /my\040groups\011\134040 rw - cgroup2 none rw)"),
           2U);
}

TEST(the_usual_place_is_tried_if_no_mount_shows_the_group) {
  for (const char *mounts : {"nonsense\n - cgroup2\n1 2 3 \\ \\04 - cgroup2 none rw",
                             "30 22 0:26 /other /cg rw - cgroup2 none rw"}) {
    CHECK_EQ(limit("0::/a", {{"a/cpu.max", "200 100"}}, mounts), 2U);
  }
}
