#include "silverback/base/control_group.h"

#include <filesystem>
#include <fstream>
#include <vector>

#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {
namespace {

TEST(ControlGroup, HasTheLowestLimitsOfItselfAndItsParents) {
  struct Case {
    const char* groups;
    const char* mounts;
    std::vector<std::pair<const char*, const char*>> files;
    uint64_t cores;
    uint64_t memory;
  };
  constexpr uint64_t kNone = UINT64_MAX;
  const Case cases[] = {
      {"", "", {}, kNone, kNone},
      {"0::/\n", "", {{"cpu.max", "max 100000\n"}, {"memory.high", "max\n"}}, kNone, kNone},
      {"0::/\n", "", {{"cpu.max", "200000 100000\n"}, {"memory.high", "7\n"}}, 2, 7},
      {"0::/\n", "", {{"cpu.max", "1000 100000\n"}, {"memory.max", "7\n"}}, 1, 7},
      {"0::/a/b:c/d\n",
       "30 20 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
       {{"a/cpu.max", "800000 100000\n"},
        {"a/b:c/cpu.max", "125000 50000\n"},
        {"a/b:c/d/cpu.max", "max 100000\n"},
        {"other/cpu.max", "1 1\n"},
        {"a/memory.high", "5\n"},
        {"a/b:c/d/memory.max", "9\n"}},
       3,
       5},
      {"5:cpuset:/other\n4:cpu,cpuacct:/a/b\n3:memory:/a\n0::/\n",
       "",
       {{"cpu/a/b/cpu.cfs_quota_us", "-1\n"},
        {"cpu/a/b/cpu.cfs_period_us", "100000\n"},
        {"cpu/a/cpu.cfs_quota_us", "400000\n"},
        {"cpu/a/cpu.cfs_period_us", "100000\n"},
        {"cpu/other/cpu.cfs_quota_us", "1\n"},
        {"cpu/other/cpu.cfs_period_us", "1\n"},
        {"memory/a/memory.limit_in_bytes", "9223372036854771712\n"},
        {"memory/a/memory.stat", "cache 1\nhierarchical_memory_limit 8\n"}},
       4,
       8},
      // This is a service in a container that has its own group mounted as the top.
      {"4:cpuacct,cpu:/docker/x/service\n0::/a\n",
       "31 30 0:27 /docker/x /sys/fs/cgroup/cpuacct,cpu ro - cgroup cgroup rw,cpuacct,cpu\n"
       "32 30 0:28 / /sys/fs/cgroup/unified rw - cgroup2 none rw\n",
       {{"cpuacct,cpu/service/cpu.cfs_quota_us", "150000\n"},
        {"cpuacct,cpu/service/cpu.cfs_period_us", "100000\n"},
        {"unified/a/memory.high", "6\n"}},
       2,
       6},
  };
  for (const auto& [groups, mounts, files, cores, memory] : cases) {
    SCOPED_TRACE(groups);
    const TempFolder root;
    const auto put = [&](const std::string& name, const char* text) {
      const std::filesystem::path path = root.path() + name;
      std::filesystem::create_directories(path.parent_path());
      std::ofstream(path) << text;
    };
    put("/proc/self/cgroup", groups);
    put("/proc/self/mountinfo", mounts);
    for (const auto& [name, text] : files) put(std::string("/sys/fs/cgroup/") + name, text);
    EXPECT_EQ(ControlGroupCores(root.path()), cores);
    EXPECT_EQ(ControlGroupMemory(root.path()), memory);
  }
}

}  // namespace
}  // namespace silverback::test
