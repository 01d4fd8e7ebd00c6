// Where a series is cut into blocks.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/base/samples.h"

namespace silverback {

// Blocks follow two-hour windows, which are cut like buckets: (t - 2h, t].
inline constexpr int64_t kWindowMs = int64_t{2} * 60 * 60 * 1000;
constexpr int64_t WindowOf(int64_t time) { return BucketNumber(time, kWindowMs); }

// Bounds what a read of a short range has to decode.
inline constexpr uint32_t kFullBlockSamples = 8192;

// Below this a block takes in the next window too, so that headers stay a small part of it.
inline constexpr uint32_t kEnoughBlockSamples = 2048;

// How many of the rising `times` make the next sealed block. If that is all of them, more samples
// could still join it.
size_t NextBlockSize(std::span<const int64_t> times);

}  // namespace silverback
