#include "silverback/codecs/block_cut.h"

#include <algorithm>

namespace silverback {

size_t NextBlockSize(std::span<const int64_t> times) {
  // Below this a block takes in the next window too, so that headers stay a small part of it.
  constexpr size_t kEnoughSamples = 2048;
  if (times.size() <= kEnoughSamples) return times.size();
  const auto candidates = times.first(std::min<size_t>(times.size(), kFullBlockSamples));
  const int64_t window = WindowOf(times[kEnoughSamples - 1]);
  return std::ranges::upper_bound(candidates, window, {}, WindowOf) - candidates.begin();
}

}  // namespace silverback
