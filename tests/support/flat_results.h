// Results of PromQL as plain numbers, so that those with histograms compare as floats do.
#pragma once

#include <gtest/gtest.h>

#include <cmath>
#include <map>
#include <string>
#include <utility>

#include "silverback/base/float_histogram.h"
#include "silverback/query/promql/engine.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::test {

// The numbers of a result, by what they are and by their time.
using FlatResult = std::map<std::pair<std::string, int64_t>, double>;

inline void AddFlat(const std::string& name, int64_t time, const HistogramView& histogram,
                    FlatResult& flat) {
  flat[{name + " sum", time}] = histogram.sum;
  flat[{name + " is a gauge", time}] = histogram.hint == ResetHint::kGauge ? 1 : 0;
  flat[{name + " count", time}] = histogram.CountAt(HistogramView::kTotal);
  for (size_t i = HistogramView::kZero; i < histogram.counts.size(); ++i) {
    if (histogram.CountAt(i) == 0) continue;
    const auto [lower, upper] = BoundsAt(*histogram.layout, i);
    flat[{fmt::format("{} {}..{}", name, lower, upper), time}] += histogram.CountAt(i);
  }
}

inline FlatResult Flatten(const query::promql::Result& result) {
  FlatResult flat;
  for (const query::promql::Series& series : result.series) {
    const std::string name = storage::DescribeKey(series.key);
    const auto [floats, histograms] = series.span();
    for (size_t i = 0; i < floats.size(); ++i) flat[{name, floats.times[i]}] = floats.values[i];
    for (size_t i = 0; i < histograms.size(); ++i)
      AddFlat(name, histograms.times[i], histograms[i], flat);
  }
  return flat;
}

// Whether they agree to a share of `error`. Sums that cancel out may differ by their rounding.
inline testing::AssertionResult AreNear(const FlatResult& found, const FlatResult& expected,
                                        double error = 1e-9) {
  for (const auto& [place, value] : expected) {
    const auto& [name, time] = place;
    const auto other = found.find(place);
    if (other == found.end())
      return testing::AssertionFailure() << name << " at " << time << " is missing";
    const double allowed = error * std::abs(value) + (name.ends_with(" sum") ? 1e-12 : 0);
    if (std::isnan(value) ? std::isnan(other->second)
                          : other->second == value || std::abs(other->second - value) <= allowed)
      continue;
    return testing::AssertionFailure()
           << name << " at " << time << " is " << other->second << ", and not " << value;
  }
  for (const auto& [place, value] : found) {
    if (!expected.contains(place))
      return testing::AssertionFailure() << place.first << " at " << place.second << " is extra";
  }
  return testing::AssertionSuccess();
}

}  // namespace silverback::test
