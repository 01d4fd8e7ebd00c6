// The histograms that share a layout form a matrix, with a row for each. It is stored in pages of
// consecutive rows, so that a reader can skip most of what it does not want.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"
#include "silverback/codecs/histograms/layouts.h"

namespace silverback::codecs {

enum class PageKind : uint8_t {
  kDifferences,           // Differences along time, from a base row that the page holds.
  kContinuedDifferences,  // Their base is the last row of the page of differences before.
  kLevels,                // The numbers as they are, for gauges whose samples are independent.
  kFloats,                // Each column as floats, for counts that are not whole.
};

// A page of differences holds only the rows that differ from the one before. Besides their counts,
// it has these columns: how many rows without a change precede each, and the SumStep to its sum.
enum RowField : uint8_t { kRowsSkipped, kSumUnits, kSumCorrection, kRowFieldCount };

// Returns the part of `wanted` among the `size` rows from `begin` on, counted from `begin`.
constexpr IndexRange PartOf(IndexRange wanted, size_t begin, size_t size) {
  return {std::clamp(wanted.begin, begin, begin + size) - begin,
          std::clamp(wanted.end, begin, begin + size) - begin};
}

// Requires that `layout` lists every bucket that is not empty, and that `form` holds all counts.
void PutPages(HistogramSpan histograms, const HistogramLayout& layout, CountForm form, Bytes& out);

// Reads the pages of a matrix of `rows` rows, and appends the `wanted` ones, which have `hints`, to
// `out`. Stops after the last wanted row. Malformed input fails the reader.
void ReadPages(ByteReader& reader, const HistogramLayout::Ptr& layout, CountForm form, size_t rows,
               IndexRange wanted, std::span<const ResetHint> hints, Histograms& out);

}  // namespace silverback::codecs
