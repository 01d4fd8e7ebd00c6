#include "silverback/base/process_usage.h"

#include <filesystem>
#include <fstream>

#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {
namespace {

TEST(AvailableMemory, IsTheLowestLimitOfTheGroupAndItsParents) {
  const TempFolder root;
  const auto put = [&](const char* name, const char* text) {
    const std::filesystem::path path = root.path() + name;
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text;
  };
  EXPECT_GT(AvailableMemory(root.path()), 100'000'000);
  put("/proc/self/cgroup", "0::/a/b\n");
  put("/sys/fs/cgroup/a/b/memory.max", "max\n");
  put("/sys/fs/cgroup/a/memory.max", "5000\n");
  EXPECT_EQ(AvailableMemory(root.path()), 5000);
  put("/proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/x\n");
  put("/sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n");
  EXPECT_EQ(AvailableMemory(root.path()), 7000);
}

}  // namespace
}  // namespace silverback::test
