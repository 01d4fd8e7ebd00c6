// The limits of the process's control group and of the groups above it, with cgroup v1 or v2. Tests
// pass a `root` to put before /proc and /sys.
#pragma once

#include <cstdint>
#include <string>

namespace silverback {

// Returns the lowest limit at which memory is refused or throttled, or UINT64_MAX if there is none.
uint64_t ControlGroupMemory(const std::string& root = "");

// Returns the lowest CPU quota, rounded up to whole cores, or UINT64_MAX if there is none.
uint64_t ControlGroupCores(const std::string& root = "");

}  // namespace silverback
