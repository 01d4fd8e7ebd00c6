#pragma once

#include <cstdint>

namespace silverback::server {

uint64_t ResidentBytes();
double CpuSeconds();

}  // namespace silverback::server
