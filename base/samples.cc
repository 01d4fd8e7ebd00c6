#include "silverback/base/samples.h"

#include <algorithm>

namespace silverback {

IndexRange Locate(std::span<const int64_t> times, TimeRange range) {
  const auto begin = std::lower_bound(times.begin(), times.end(), range.first);
  const auto end = std::upper_bound(begin, times.end(), range.last);
  return {static_cast<size_t>(begin - times.begin()), static_cast<size_t>(end - times.begin())};
}

}  // namespace silverback
