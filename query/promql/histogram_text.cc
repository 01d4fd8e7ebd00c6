#include "silverback/query/promql/histogram_text.h"

#include "silverback/query/number_text.h"

namespace silverback::query::promql {

std::string FormatHistogram(const FloatHistogram& histogram) {
  const HistogramLayout& layout = *histogram.layout;
  std::string text = fmt::format("{{count:{}, sum:{}", FormatGenerally(histogram.count()),
                                 FormatGenerally(histogram.sum));
  for (size_t n = 0; n <= layout.bucket_count(); ++n) {
    const size_t position = NthLowestPosition(layout, n);
    if (histogram.counts[position] == 0) continue;
    const BucketBounds bounds = WholeBoundsAt(layout, position);
    text += fmt::format(", {}{},{}{}:{}", IncludesLower(layout, bounds) ? '[' : '(',
                        FormatGenerally(bounds.lower), FormatGenerally(bounds.upper),
                        IncludesUpper(layout, bounds) ? ']' : ')',
                        FormatGenerally(histogram.counts[position]));
  }
  return text + '}';
}

}  // namespace silverback::query::promql
