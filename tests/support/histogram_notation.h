#pragma once

#include <fmt/format.h>

#include <string>
#include <string_view>

#include "silverback/base/histogram_notation.h"

namespace silverback::test {

// Takes what stands between the braces of the notation.
inline FloatHistogram ParseHistogram(std::string_view text) {
  return ParseHistogramNotation(fmt::format("{{{{{}}}}}", text)).value();
}

// Returns text for a failure's message, with the bounds and the count of each bucket.
inline std::string DescribeBuckets(const FloatHistogram& histogram) {
  std::string text = fmt::format("{{count:{} sum:{}", histogram.count(), histogram.sum);
  for (size_t n = 0; n <= histogram.layout->bucket_count(); ++n) {
    const size_t position = NthLowestPosition(*histogram.layout, n);
    const auto [lower, upper] = BoundsAt(*histogram.layout, position);
    if (histogram.counts[position] != 0)
      text += fmt::format(" {}..{}:{}", lower, upper, histogram.counts[position]);
  }
  return text + "}";
}

}  // namespace silverback::test
