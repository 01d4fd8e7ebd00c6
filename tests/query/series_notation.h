// Writes and compares series that are given as lines such as `up{job="a"} 1+2x3 _ stale {{sum:1}}`.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <variant>
#include <vector>

#include "silverback/query/labels.h"
#include "silverback/query/number_text.h"
#include "silverback/query/promql/engine.h"
#include "silverback/query/series_notation.h"
#include "tests/support/histogram_notation.h"
#include "tests/support/test_database.h"

namespace silverback::test {

using Value = query::SampleValue;

struct WrittenSeries {
  std::string key;
  std::map<int64_t, Value> values;
};

// Returns where the name and the labels at the start of a line end.
inline size_t EndOfKey(const std::string& line) {
  if (query::ParseFloat(line)) return 0;
  const size_t name_end = std::min(line.find_first_of("{ \t"), line.size());
  size_t at = line.find_first_not_of(" \t", name_end);
  if (at == std::string::npos || line[at] != '{' || line[at + 1] == '{') return name_end;
  for (bool is_quoted = false; is_quoted || line.at(at) != '}'; ++at) {
    if (line[at] == '"') is_quoted = !is_quoted;
    if (line[at] == '\\') ++at;
  }
  return at + 1;
}

inline WrittenSeries ParseSeries(const std::string& line, int64_t start, int64_t step) {
  const size_t end = EndOfKey(line);
  WrittenSeries series{Must(query::ParseSeriesKey(line.substr(0, end))), {}};
  for (auto& [position, value] : Must(query::ParseSeriesValues(line.substr(end), 1'000'000)))
    series.values[start + position * step] = std::move(value);
  return series;
}

inline WrittenSeries AsWritten(const query::promql::Series& series) {
  WrittenSeries written{series.key, {}};
  const auto [floats, histograms] = series.span();
  for (size_t i = 0; i < floats.size(); ++i) written.values[floats.times[i]] = floats.values[i];
  for (size_t i = 0; i < histograms.size(); ++i)
    written.values[histograms.times[i]].emplace<FloatHistogram>().Assign(histograms, i);
  return written;
}

// A histogram's numbers are its count, its sum, and the bounds and the count of each filled bucket.
inline std::vector<double> NumbersOf(const Value& value) {
  const auto* const histogram = std::get_if<FloatHistogram>(&value);
  if (histogram == nullptr) return {std::get<double>(value)};
  std::vector<double> numbers = {histogram->count(), histogram->sum};
  for (size_t n = 0; n <= histogram->layout->bucket_count(); ++n) {
    const size_t position = NthLowestPosition(*histogram->layout, n);
    const double count = histogram->counts[position];
    if (count == 0 || (position == HistogramView::kZero && std::isnan(count))) continue;
    const auto [lower, upper] = BoundsAt(*histogram->layout, position);
    numbers.insert(numbers.end(), {lower, upper, count});
  }
  return numbers;
}

// `tolerance` is relative.
inline bool AreClose(const WrittenSeries& a, const WrittenSeries& b, double tolerance) {
  const auto are_close = [&](double x, double y) {
    return x == y || (std::isnan(x) && std::isnan(y)) ||
           std::abs(x - y) < tolerance * std::min(std::abs(x), std::abs(y));
  };
  return a.key == b.key &&
         std::ranges::equal(a.values, b.values, [&](const auto& x, const auto& y) {
           return x.first == y.first &&
                  std::ranges::equal(NumbersOf(x.second), NumbersOf(y.second), are_close);
         });
}

inline std::string DescribeSeries(const std::vector<WrittenSeries>& all) {
  std::string text;
  for (const auto& [key, values] : all) {
    text += "\n  " + storage::DescribeKey(key);
    for (const auto& [time, value] : values) {
      const auto* const histogram = std::get_if<FloatHistogram>(&value);
      text += histogram != nullptr ? fmt::format(" {}@{}", DescribeBuckets(*histogram), time)
                                   : fmt::format(" {}@{}", std::get<double>(value), time);
    }
  }
  return text;
}

// Writes the values for whose positions `is_wanted` holds.
template <typename IsWanted>
void WriteSeries(const WrittenSeries& series, TestDatabase& db, const IsWanted& is_wanted) {
  storage::WriteBatch batch;
  Histograms column;
  for (size_t i = 0; const auto& [time, value] : series.values) {
    if (!is_wanted(i++)) continue;
    if (const auto* const histogram = std::get_if<FloatHistogram>(&value)) {
      histogram->AppendTo(column);
      Must(Validate(column[column.size() - 1]));
      batch.AddHistogram(time, column[column.size() - 1]);
      batch.EndHistogramRun(series.key);
    } else {
      batch.samples.Add(time, std::get<double>(value));
      batch.EndRun(series.key);
    }
  }
  Must(db->Write(batch).status());
  EXPECT_EQ(batch.refusals.total(), 0);
}

}  // namespace silverback::test
