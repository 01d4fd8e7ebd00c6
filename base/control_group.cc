#include "silverback/base/control_group.h"

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

namespace silverback {
namespace {

struct GroupMount {
  std::filesystem::path group;  // The group that the folder shows. In a container it is not "/".
  std::filesystem::path folder;
};

bool ListsController(const std::string& list, const std::string& controller) {
  return ("," + list + ",").find("," + controller + ",") != std::string::npos;
}

// Returns where a v1 controller is mounted, or v2's hierarchy if `controller` is empty.
std::vector<GroupMount> GroupMountsOf(const std::string& root, const std::string& controller) {
  std::vector<GroupMount> mounts;
  std::ifstream table(root + "/proc/self/mountinfo");
  // A line is ID PARENT DEVICE GROUP FOLDER OPTIONS... - TYPE SOURCE CONTROLLERS.
  for (std::string line; std::getline(table, line);) {
    std::istringstream fields(line);
    std::string skipped;
    std::string group;
    std::string folder;
    fields >> skipped >> skipped >> skipped >> group >> folder;
    while (fields >> skipped && skipped != "-") {
    }
    std::string type;
    std::string controllers;
    fields >> type >> skipped >> controllers;
    if (controller.empty() ? type == "cgroup2"
                           : type == "cgroup" && ListsController(controllers, controller))
      mounts.push_back({group, root + folder});
  }
  if (mounts.empty()) mounts.push_back({"/", root + "/sys/fs/cgroup/" + controller});
  return mounts;
}

// Returns the folders of the process's group and of its parents, as far as they are mounted.
std::vector<std::filesystem::path> GroupFoldersOf(const std::string& root,
                                                  const std::string& controller) {
  std::vector<std::filesystem::path> folders;
  std::ifstream groups(root + "/proc/self/cgroup");
  // A line is ID:CONTROLLERS:GROUP, and that of v2 has no controllers.
  for (std::string id, controllers, group; std::getline(groups, id, ':') &&
                                           std::getline(groups, controllers, ':') &&
                                           std::getline(groups, group);) {
    if (!controllers.empty() && !ListsController(controllers, controller)) continue;
    for (const GroupMount& mount : GroupMountsOf(root, controllers.empty() ? "" : controller)) {
      folders.push_back(mount.folder);
      for (const auto& name : std::filesystem::path(group).lexically_relative(mount.group)) {
        if (name == "..") break;
        folders.push_back(folders.back() / name);
      }
    }
  }
  return folders;
}

// Returns 0 for "max", for -1 and at the end of the file, all of which mean that there is no limit.
uint64_t ReadGroupLimit(std::istream& file) {
  int64_t limit = 0;
  return file >> limit && limit > 0 ? static_cast<uint64_t>(limit) : 0;
}

}  // namespace

uint64_t ControlGroupMemory(const std::string& root) {
  uint64_t lowest = UINT64_MAX;
  const auto lower_to = [&](std::istream& file) {
    if (const uint64_t limit = ReadGroupLimit(file); limit > 0) lowest = std::min(lowest, limit);
  };
  for (const std::filesystem::path& folder : GroupFoldersOf(root, "memory")) {
    for (const char* name : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
      std::ifstream file(folder / name);
      lower_to(file);
    }
    // With v1, this also covers the parents that a container cannot see.
    std::ifstream stats(folder / "memory.stat");
    for (std::string word; stats >> word;) {
      if (word == "hierarchical_memory_limit") lower_to(stats);
    }
  }
  return lowest;
}

uint64_t ControlGroupCores(const std::string& root) {
  uint64_t lowest = UINT64_MAX;
  const auto lower_to = [&](std::istream& quota_file, std::istream& period_file) {
    const uint64_t quota = ReadGroupLimit(quota_file);
    const uint64_t period = ReadGroupLimit(period_file);
    if (quota > 0 && period > 0) lowest = std::min(lowest, (quota + period - 1) / period);
  };
  for (const std::filesystem::path& folder : GroupFoldersOf(root, "cpu")) {
    std::ifstream both(folder / "cpu.max");
    lower_to(both, both);
    std::ifstream quota(folder / "cpu.cfs_quota_us");
    std::ifstream period(folder / "cpu.cfs_period_us");
    lower_to(quota, period);
  }
  return lowest;
}

}  // namespace silverback
