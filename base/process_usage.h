#pragma once

#include <cstdint>
#include <string>

namespace silverback {

uint64_t ResidentBytes();
double CpuSeconds();

// Returns the machine's memory, or the limit of the process's control group if that is lower. Tests
// pass a `root` to put before /proc and /sys.
uint64_t AvailableMemory(const std::string& root = "");

// Asks the allocator to return its unused pages to the system.
void ReleaseFreeMemory();

}  // namespace silverback
