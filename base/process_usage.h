#pragma once

#include <cstdint>
#include <string>

namespace silverback {

uint64_t ResidentBytes();
double CpuSeconds();

// The machine's memory, or the limit of the process's control group if that is lower. `root` comes
// before /proc and /sys.
uint64_t AvailableMemory(const std::string& root = "");
void ReleaseFreeMemory();

}  // namespace silverback
