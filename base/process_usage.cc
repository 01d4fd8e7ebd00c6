#include "silverback/base/process_usage.h"

#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <filesystem>
#include <fstream>

// This is jemalloc's control function. It is weak, because sanitizer builds use another allocator.
extern "C" [[gnu::weak]] int mallctl(const char* name, void* old, size_t* old_size, void* fresh,
                                     size_t fresh_size);

namespace silverback {

uint64_t ResidentBytes() {
  uint64_t mapped_pages = 0;
  uint64_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
}

double CpuSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

uint64_t AvailableMemory(const std::string& root) {
  uint64_t smallest = static_cast<uint64_t>(::sysconf(_SC_PHYS_PAGES)) *
                      static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
  std::ifstream groups(root + "/proc/self/cgroup");
  // The file has the line 0::PATH with cgroup v2, and N:memory:PATH with v1. The limit of every
  // parent group applies too.
  for (std::string line; std::getline(groups, line);) {
    const bool is_unified = line.starts_with("0::");
    if (!is_unified && line.find(":memory:") == std::string::npos) continue;
    for (std::filesystem::path group = line.substr(line.find(':', line.find(':') + 1) + 1);;
         group = group.parent_path()) {
      const std::string file = is_unified ? group.string() + "/memory.max"
                                          : "/memory" + group.string() + "/memory.limit_in_bytes";
      if (uint64_t limit = 0;
          std::ifstream(std::string(root).append("/sys/fs/cgroup").append(file)) >> limit)
        smallest = std::min(smallest, limit);
      if (!group.has_relative_path()) break;
    }
  }
  return smallest;
}

void ReleaseFreeMemory() {
  // The index 4096 is MALLCTL_ARENAS_ALL.
  if (mallctl != nullptr) mallctl("arena.4096.purge", nullptr, nullptr, nullptr, 0);
}

}  // namespace silverback
