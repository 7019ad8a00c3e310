// Makes a tree of control groups, and its mounts, from the input. If the files are well formed the
// limit is that of a model, and otherwise it is within bounds. The input chooses no path that is
// written.
#include "os/cgroup.h"

#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>

#include "require.h"

namespace {

namespace fs = std::filesystem;

// Each is the parent of the next.
constexpr std::array kGroups{"", "/a z", "/a z/b:\\c"};
// Where a hierarchy may be mounted, besides its usual place. Each is a link to one of its groups.
constexpr std::array kFolders{"/cg", "/my groups - cgroup2 ", "/\\040\t\n"};
constexpr uint64_t kNone = UINT32_MAX;

std::string usual_folder(bool v1) { return v1 ? "/sys/fs/cgroup/cpu" : "/sys/fs/cgroup"; }

std::string other_folder(bool v1, size_t name, size_t top) {
  return kFolders[name] + std::to_string(top) + (v1 ? "v1" : "v2");
}

std::string escape(const std::string &path) {
  std::string field;
  for (const char each : path) {
    if (std::string_view(" \t\n\\").find(each) == std::string_view::npos) {
      field += each;
    } else {
      field += '\\';
      for (const int shift : {6, 3, 0}) field += static_cast<char>('0' + ((each >> shift) & 7));
    }
  }
  return field;
}

struct Root {
  Root() {
    require(mkdtemp(path.data()) != nullptr, "the root can be made");
    fs::create_directories(path + "/proc/self");
    for (const bool v1 : {true, false}) {
      const std::string tree = path + usual_folder(v1);
      fs::create_directories(tree + kGroups.back());
      for (size_t name = 0; name < kFolders.size(); name++) {
        for (size_t top = 0; top < kGroups.size(); top++) {
          fs::create_directory_symlink(tree + kGroups[top], path + other_folder(v1, name, top));
        }
      }
    }
  }
  Root(const Root &) = delete;
  Root &operator=(const Root &) = delete;
  ~Root() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }

  // Empty text stands for no file. A new file is far cheaper than a truncated one on ext4.
  void write(const std::string &name, const std::string &text) const {
    fs::remove(path + name);
    if (!text.empty()) std::ofstream(path + name) << text;
  }

  std::string path = fs::temp_directory_path() / "bobbin-cgroup-XXXXXX";
};

// Writes one group's files, and returns the CPUs that they allow. `noise` may replace each.
uint64_t write_quota(const Root &root, FuzzedDataProvider &input, bool v1, const char *group,
                     bool noise) {
  const auto write = [&](const char *file, const std::string &text) {
    root.write(usual_folder(v1) + group + file,
               noise && input.ConsumeBool() ? input.ConsumeRandomLengthString(48) : text);
  };
  const auto number = [&] {
    const auto bits = input.ConsumeIntegralInRange(0, 62);
    return input.ConsumeIntegralInRange<uint64_t>(1, uint64_t{1} << bits);
  };
  const bool present = input.ConsumeBool();
  const bool limited = present && input.ConsumeBool();
  const uint64_t quota = limited ? number() : 0;
  const uint64_t period = limited ? number() : 100000;
  const char *unlimited = v1 ? "-1" : "max";
  const std::string first = limited ? std::to_string(quota) : unlimited;
  const std::string second = std::to_string(period) + '\n';
  if (v1) {
    write("/cpu.cfs_quota_us", present ? first + '\n' : "");
    write("/cpu.cfs_period_us", present ? second : "");
  } else {
    write("/cpu.max", present ? first + ' ' + second : "");
  }
  return limited ? std::min((quota + period - 1) / period, kNone) : kNone;
}

// Adds some mounts of one hierarchy to `mounts`. Returns the depth of the highest group that can
// be seen through those that show the group at `depth`.
size_t add_mounts(std::string &mounts, FuzzedDataProvider &input, bool v1, size_t depth) {
  size_t highest = SIZE_MAX;
  for (int left = input.ConsumeIntegralInRange(0, 3); left > 0; left--) {
    const auto top = input.ConsumeIntegralInRange<size_t>(0, kGroups.size() - 1);
    const auto name = input.ConsumeIntegralInRange<size_t>(0, kFolders.size() - 1);
    const bool has_quotas = input.ConsumeBool();
    mounts += "30 22 0:26 " + escape(top == 0 ? "/" : kGroups[top]) + ' ';
    mounts += escape(other_folder(v1, name, top));
    mounts += input.PickValueInArray({" rw - ", " ro shared:4 - ", " rw shared:4 master:1 - "});
    if (!has_quotas) {
      mounts += input.PickValueInArray({"cgroup cpu rw,cpuset\n", "tmpfs cgroup2 rw,cpu\n"});
    } else if (v1) {
      mounts += input.PickValueInArray({"cgroup none rw,cpu\n", "cgroup  rw,cpu,cpuacct\n"});
    } else {
      mounts += "cgroup2 cgroup2 rw,nsdelegate\n";
    }
    if (has_quotas && top <= depth) highest = std::min(highest, top);
  }
  return highest == SIZE_MAX ? 0 : highest;  // the usual place shows them all
}

// No path in it can lead out of the root: it has no dot, and no escape for one.
std::string take_noise(FuzzedDataProvider &input) {
  std::string noise = input.ConsumeBool() ? input.ConsumeRandomLengthString() : "";
  std::erase(noise, '.');
  std::erase(noise, '5');
  return noise;
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static const Root root;
  FuzzedDataProvider input(data, size);
  const bool noisy_files = input.ConsumeBool();
  std::string lines = "7:cpuset,cpuacct:/a z\n";
  std::string mounts;
  uint64_t expected = kNone;
  uint64_t tightest = kNone;
  for (const bool v1 : {true, false}) {
    // One past the last is a group that has no folder, and two past it is no line at all.
    const auto depth = input.ConsumeIntegralInRange<size_t>(0, kGroups.size() + 1);
    const bool listed = depth <= kGroups.size();
    const size_t highest = add_mounts(mounts, input, v1, depth);
    for (size_t i = 0; i < kGroups.size(); i++) {
      const uint64_t cpus = write_quota(root, input, v1, kGroups[i], noisy_files);
      tightest = std::min(tightest, cpus);
      if (listed && i >= highest && i <= depth) expected = std::min(expected, cpus);
    }
    if (!listed) continue;
    lines += v1 ? input.PickValueInArray({"2:cpu:", "2:cpu,cpuacct:", "12:cpuacct,cpu:"}) : "0::";
    lines += depth == 0 ? "/" : kGroups[std::min(depth, kGroups.size() - 1)];
    lines += depth == kGroups.size() ? "/gone\n" : "\n";
  }
  const std::string noise = take_noise(input);
  const std::string mount_noise = take_noise(input);
  root.write("/proc/self/mountinfo", mounts + mount_noise);
  root.write("/proc/self/cgroup", lines + noise);

  const uint32_t limit = bobbin::os::cgroup_cpu_limit(root.path);
  const uint64_t found = limit == 0 ? kNone : limit;
  require(limit < kNone, "no limit is given as 0");
  if (noisy_files || !mount_noise.empty()) return 0;
  require(found <= expected, "every quota from the group up binds");
  require(found >= (noise.empty() ? expected : tightest), "no other quota binds");
  return 0;
}
