// Makes a tree of control groups from the input. If its files are well formed the limit is that of
// a model, and otherwise it is within bounds. The input chooses no path that is written.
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
constexpr std::array kGroups{"", "/a", "/a/b:c"};
constexpr uint64_t kNone = UINT32_MAX;

struct Root {
  Root() {
    require(mkdtemp(path.data()) != nullptr, "the root can be made");
    fs::create_directories(path + "/proc/self");
    fs::create_directories(path + "/sys/fs/cgroup" + kGroups.back());
    fs::create_directories(path + "/sys/fs/cgroup/cpu" + kGroups.back());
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
    root.write(std::string("/sys/fs/cgroup") + (v1 ? "/cpu" : "") + group + file,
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

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name
extern "C" int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static const Root root;
  FuzzedDataProvider input(data, size);
  const bool noisy_files = input.ConsumeBool();
  std::string lines = "7:cpuset,cpuacct:/a\n";
  uint64_t expected = kNone;
  uint64_t tightest = kNone;
  for (const bool v1 : {true, false}) {
    // One past the last is a group that has no folder, and two past it is no line at all.
    const auto depth = input.ConsumeIntegralInRange<size_t>(0, kGroups.size() + 1);
    const bool listed = depth <= kGroups.size();
    for (size_t i = 0; i < kGroups.size(); i++) {
      const uint64_t cpus = write_quota(root, input, v1, kGroups[i], noisy_files);
      tightest = std::min(tightest, cpus);
      if (listed && i <= depth) expected = std::min(expected, cpus);
    }
    if (!listed) continue;
    lines += v1 ? input.PickValueInArray({"2:cpu:", "2:cpu,cpuacct:", "12:cpuacct,cpu:"}) : "0::";
    lines += depth == 0 ? "/" : kGroups[std::min(depth, kGroups.size() - 1)];
    lines += depth == kGroups.size() ? "/gone\n" : "\n";
  }
  std::string noise = input.ConsumeBool() ? input.ConsumeRemainingBytesAsString() : "";
  std::erase(noise, '.');  // so that nothing outside the root is read
  root.write("/proc/self/cgroup", lines + noise);

  const uint32_t limit = bobbin::os::cgroup_cpu_limit(root.path);
  const uint64_t found = limit == 0 ? kNone : limit;
  require(limit < kNone, "no limit is given as 0");
  if (noisy_files) return 0;
  require(found <= expected, "every quota from the group up binds");
  require(found >= (noise.empty() ? expected : tightest), "no other quota binds");
  return 0;
}
