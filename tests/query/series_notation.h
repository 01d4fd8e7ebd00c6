// Series in the notation of Prometheus's test files, such as `up{job="a"} 1+2x3 _ stale {{sum:1}}`.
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
#include "silverback/query/selector_parser.h"
#include "tests/support/histogram_notation.h"
#include "tests/support/test_database.h"

namespace silverback::test {

using Value = std::variant<double, FloatHistogram>;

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

// Expands `A`, `AxN`, `A+BxN` or `A-BxN`.
inline std::vector<Value> Expand(std::string word) {
  if (word == "stale") return {query::kAbsent};
  size_t more = 0;
  if (const size_t x = word.rfind('x'); x != std::string::npos) {
    more = std::stoul(word.substr(x + 1));
    word.resize(x);
  }
  std::vector<Value> values;
  if (word.starts_with("{{")) {
    const size_t end = word.find("}}") + 2;
    FloatHistogram histogram = ParseHistogram(word.substr(0, end));
    HistogramAdder adder;
    while (values.size() <= more) {
      values.emplace_back(histogram);
      if (end == word.size()) continue;
      const FloatHistogram change = ParseHistogram(word.substr(end + 1));
      word[end] == '+' ? adder.Add(histogram, change) : adder.Subtract(histogram, change);
    }
    return values;
  }
  char* rest = nullptr;
  double value = std::strtod(word.c_str(), &rest);
  const double change = *rest == '\0' ? 0 : query::ParseFloat(rest).value();
  for (; values.size() <= more; value += change) values.emplace_back(value);
  return values;
}

inline WrittenSeries ParseSeries(const std::string& line, int64_t start, int64_t step) {
  WrittenSeries series;
  const size_t end = EndOfKey(line);
  if (end > 0) {
    for (const storage::Matcher& matcher : Must(query::ParseSelector(line.substr(0, end))))
      series.key = query::WithLabel(series.key, matcher.name(), matcher.value());
  }
  for (size_t at = end;
       (at = line.find_first_not_of(" \t", at)) < line.size() && line[at] != '#';) {
    const size_t first = at;
    while (at < line.size() && line[at] != ' ' && line[at] != '\t')
      at = line[at] == '{' ? line.find("}}", at) : at + 1;
    const std::string word = line.substr(first, at - first);
    if (word[0] == '_') {
      start += step * (word.size() > 1 ? std::stol(word.substr(2)) : 1);
      continue;
    }
    for (Value& value : Expand(word)) {
      series.values[start] = std::move(value);
      start += step;
    }
  }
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
