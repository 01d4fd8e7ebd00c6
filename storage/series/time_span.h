#pragma once

#include <algorithm>

#include "silverback/base/samples.h"

namespace silverback::storage {

// The span of no samples. It overlaps no bounded range.
inline constexpr TimeRange kNoTimes{kMaxTime, kMinTime};

// Returns the shortest range that covers both.
constexpr TimeRange Hull(TimeRange a, TimeRange b) {
  return {std::min(a.first, b.first), std::max(a.last, b.last)};
}

}  // namespace silverback::storage
