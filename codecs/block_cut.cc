#include "silverback/codecs/block_cut.h"

#include <algorithm>

namespace silverback {

size_t NextBlockSize(std::span<const int64_t> times) {
  if (times.size() <= kEnoughBlockSamples) return times.size();
  const auto candidates = times.first(std::min<size_t>(times.size(), kFullBlockSamples));
  const int64_t window = WindowOf(times[kEnoughBlockSamples - 1]);
  return std::ranges::upper_bound(candidates, window, {}, WindowOf) - candidates.begin();
}

}  // namespace silverback
