#include "silverback/base/process_usage.h"

#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <fstream>

#include "silverback/base/control_group.h"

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
  const uint64_t physical = static_cast<uint64_t>(::sysconf(_SC_PHYS_PAGES)) *
                            static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
  return std::min(physical, ControlGroupMemory(root));
}

void ReleaseFreeMemory() {
  // The index 4096 is MALLCTL_ARENAS_ALL.
  if (mallctl != nullptr) mallctl("arena.4096.purge", nullptr, nullptr, nullptr, 0);
}

}  // namespace silverback
