// The first byte of a row in the codec histogram-rows. docs/codec-formats.md gives all the bytes.
#pragma once

#include <cstdint>

#include "silverback/base/histogram.h"
#include "silverback/codecs/histograms/sum_step.h"

namespace silverback::codecs {

// A matrix's columns are numbered in the order in which their buckets arrive, so that more buckets
// leave the earlier rows as they are.
enum class RowLayout : uint8_t { kSame, kMoreBuckets, kNewMatrix };
enum class RowSum : uint8_t { kSame, kWholeStep, kFineStep, kDouble };
enum class RowCounts : uint8_t { kSame, kListed, kListedSigned, kPacked };

// A fine step has this many decimal places, and its correction takes the low bits of its varint.
inline constexpr uint32_t kFineStepPlaces = SumStep::kMaxPlaces;
inline constexpr uint32_t kFineCorrectionBits = 3;

// The low bits of a listed difference count the columns before it that did not change.
inline constexpr uint32_t kListedGapBits = 4;
inline constexpr uint64_t kLongListedGap = (1 << kListedGapBits) - 1;

struct RowFlags {
  static RowFlags From(uint8_t byte) {
    return {static_cast<ResetHint>(byte & 3), static_cast<RowLayout>(byte >> 2 & 3),
            static_cast<RowSum>(byte >> 4 & 3), static_cast<RowCounts>(byte >> 6)};
  }
  uint8_t ToByte() const {
    return static_cast<uint8_t>(static_cast<int>(hint) | static_cast<int>(layout) << 2 |
                                static_cast<int>(sum) << 4 | static_cast<int>(counts) << 6);
  }

  ResetHint hint;
  RowLayout layout;
  RowSum sum;
  RowCounts counts;
};

}  // namespace silverback::codecs
