#include "silverback/query/exec/notices.h"

#include <iterator>

namespace silverback::query {

void Notices::ReportAll(std::string_view subject, Annotations& annotations) const {
  constexpr std::string_view kTexts[] = {
      "there is no result where floats and histograms meet",
      "there is no result where histograms with exponential and with custom buckets meet",
      "there is no result where a classic and a native histogram have the same labels",
      "the function is for counters, but these histograms are gauges",
      "the function is for gauges, but these histograms are counters",
      "histograms that were just reset are combined with others that were not",
      "the zero threshold changes, so rollups may give another zero bucket than raw samples",
      "histograms are left out, as only floats count here",
      "there is no result where the operator is not defined for its floats or histograms",
      "histograms differ in their custom bounds, and only those that they share are kept",
      "a histogram has observed NaN, which lies in no bucket",
      "a histogram's counts fell with le, and were raised",
  };
  for (size_t i = 0; i < std::size(kTexts); ++i) {
    if ((bits_ >> i & 1) == 0) continue;
    std::string text = fmt::format("{}: {}", subject, kTexts[i]);
    static_cast<Notice>(i) < Notice::kHistogramsIgnored ? annotations.AddWarning(std::move(text))
                                                        : annotations.AddInfo(std::move(text));
  }
}

}  // namespace silverback::query
