// The rule that cuts a series into sealed blocks.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/base/samples.h"

namespace silverback {

// Blocks end at the boundaries of two-hour windows, which are aligned like buckets: (t - 2h, t].
inline constexpr int64_t kWindowMs = int64_t{2} * 60 * 60 * 1000;
constexpr int64_t WindowOf(int64_t time) { return BucketNumber(time, kWindowMs); }

// A sealed block holds at most this many samples, which bounds what a short read has to decode.
inline constexpr uint32_t kFullBlockSamples = 8192;

// A block with fewer samples extends into the next window, so that its header stays a small part of
// its size.
inline constexpr uint32_t kEnoughBlockSamples = 2048;

// Returns how many of the sorted `times` belong in the next sealed block. If the answer is all of
// them, later samples could still join that block.
size_t NextBlockSize(std::span<const int64_t> times);

}  // namespace silverback
