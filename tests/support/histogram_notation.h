// Histograms in the notation of Prometheus's test files, such as
// {{schema:1 sum:5 count:4 buckets:[1 3] offset:-1}}.
#pragma once

#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/float_histogram.h"

namespace silverback::test {

// The braces are optional. A key that is left out is 0.
inline FloatHistogram ParseHistogram(std::string_view text) {
  const std::vector<std::string> words =
      absl::StrSplit(std::string(text), absl::ByAnyChar(" \t{}[]"), absl::SkipEmpty());
  std::map<std::string, std::vector<std::string>> fields;
  std::string key;
  for (const std::string& word : words) {
    const size_t colon = word.find(':');
    if (colon != std::string::npos) key = word.substr(0, colon);
    if (colon + 1 != word.size()) fields[key].push_back(word.substr(colon + 1));
  }
  const auto number = [&](const char* name) {
    return fields[name].empty() ? 0 : std::stod(fields[name][0]);
  };

  HistogramLayout layout{static_cast<int32_t>(number("schema")), true, number("z_bucket_w")};
  FloatHistogram histogram{nullptr, {number("count"), number("z_bucket")}, number("sum")};
  for (const std::string& bound : fields["custom_values"])
    layout.custom_bounds.push_back(std::stod(bound));
  const auto add_side = [&](const char* buckets, const char* offset, std::vector<int32_t>& side) {
    for (auto index = static_cast<int32_t>(number(offset));
         const std::string& count : fields[buckets]) {
      side.push_back(index++);
      histogram.counts.push_back(std::stod(count));
    }
  };
  add_side("n_buckets", "n_offset", layout.negative);
  add_side("buckets", "offset", layout.positive);
  histogram.layout = std::make_shared<HistogramLayout>(std::move(layout));
  constexpr std::array<std::string_view, 4> kHints = {"unknown", "reset", "not_reset", "gauge"};
  for (const std::string& hint : fields["counter_reset_hint"])
    histogram.hint = static_cast<ResetHint>(std::ranges::find(kHints, hint) - kHints.begin());
  return histogram;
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
