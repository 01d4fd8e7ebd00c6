#include "silverback/formats/json/json_histogram.h"

#include <algorithm>
#include <cmath>

#include "silverback/formats/histograms/histogram_fields.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// JSON has no number for an infinity or a NaN, so those are quoted.
void AppendJsonNumber(std::string& out, double number) {
  const std::string_view quote = std::isfinite(number) ? "" : "\"";
  AppendValue(out += quote, number);
  out += quote;
}

void AppendJsonCount(std::string& out, const HistogramView& histogram, size_t position) {
  histogram.layout->has_float_counts ? AppendJsonNumber(out, histogram.CountAt(position))
                                     : AppendCount(out, histogram, position);
}

void AppendJsonBuckets(std::string& out, std::string_view key, const HistogramView& histogram,
                       std::span<const int32_t> indexes, size_t first_position) {
  bool has_begun = false;
  for (size_t i = 0; i < indexes.size(); ++i) {
    if (histogram.counts[first_position + i] == 0) continue;
    out += std::exchange(has_begun, true) ? ",[" : fmt::format(R"(,"{}":[[)", key);
    AppendInteger(out, indexes[i]);
    AppendJsonCount(out += ',', histogram, first_position + i);
    out += ']';
  }
  if (has_begun) out += ']';
}

Status ReadJsonBuckets(json::array array, std::vector<HistogramFields::Bucket>& buckets) {
  for (json::value element : array) {
    std::array<std::string_view, 2> texts;
    if (!ReadTexts(element.get_array(), texts))
      return Invalid("a bucket is not a pair of an index and a count");
    SB_ASSIGN_OR_RETURN(const int64_t index, ParseBucketIndex(texts[0]));
    buckets.push_back({index, texts[1]});
    SB_RETURN_IF_ERROR(CheckListSize(buckets.size()));
  }
  return OkStatus();
}

}  // namespace

bool ReadTexts(json::array array, std::span<std::string_view> texts) {
  size_t count = 0;
  for (json::value element : array) {
    if (count < texts.size()) texts[count] = TextOf(element);
    ++count;
  }
  return count == texts.size();
}

void AppendExportedHistogram(std::string& out, int64_t time, const HistogramView& histogram) {
  const HistogramLayout& layout = *histogram.layout;
  AppendInteger(out += R"({"timestamp":)", time);
  AppendJsonCount(out += R"(,"count":)", histogram, HistogramView::kTotal);
  AppendJsonNumber(out += R"(,"sum":)", histogram.sum);
  AppendInteger(out += R"(,"schema":)", layout.schema);
  if (ToBits(layout.zero_threshold) != 0)
    AppendJsonNumber(out += R"(,"zero_threshold":)", layout.zero_threshold);
  if (histogram.counts[HistogramView::kZero] != 0)
    AppendJsonCount(out += R"(,"zero_count":)", histogram, HistogramView::kZero);
  if (!layout.custom_bounds.empty()) {
    out += R"(,"custom_bounds":[)";
    for (const double bound : layout.custom_bounds) {
      AppendJsonNumber(out, bound);
      out += ',';
    }
    out.back() = ']';
  }
  AppendJsonBuckets(out, "negative", histogram, layout.negative, HistogramView::kFirstBucket);
  AppendJsonBuckets(out, "positive", histogram, layout.positive,
                    HistogramView::kFirstBucket + layout.negative.size());
  if (layout.has_float_counts) out += R"(,"float_counts":true)";
  if (histogram.hint != ResetHint::kUnknown)
    out +=
        fmt::format(R"(,"reset_hint":"{}")", kResetHintNames[static_cast<size_t>(histogram.hint)]);
  out += '}';
}

Status ReadExportedHistogram(json::object object, HistogramSamples& out) {
  HistogramFields fields{.has_float_counts = false};
  std::string_view time_text;
  const std::pair<std::string_view, std::string_view*> texts[] = {
      {"timestamp", &time_text},
      {"count", &fields.count},
      {"sum", &fields.sum},
      {"schema", &fields.schema},
      {"zero_count", &fields.zero_count},
      {"zero_threshold", &fields.zero_threshold},
      {"reset_hint", &fields.hint}};
  for (json::field field : object) {
    const std::string_view key = field.unescaped_key().value();
    json::value& value = field.value();
    const auto* const text =
        std::ranges::find_if(texts, [&](const auto& entry) { return entry.first == key; });
    if (text != std::end(texts)) {
      *text->second = TextOf(value);
    } else if (key == "float_counts") {
      fields.has_float_counts = value.get_bool().value();
    } else if (key == "negative" || key == "positive") {
      SB_RETURN_IF_ERROR(ReadJsonBuckets(value.get_array(),
                                         key == "negative" ? fields.negative : fields.positive));
    } else if (key == "custom_bounds") {
      for (json::value bound : value.get_array()) {
        fields.custom_bounds.push_back(TextOf(bound));
        SB_RETURN_IF_ERROR(CheckListSize(fields.custom_bounds.size()));
      }
    } else {
      return Invalid("it has the unknown key '{}'", Snippet(key));
    }
  }
  const std::optional<ParsedTime> time = ParseUnixTime(time_text, TimeUnit::kMilliseconds);
  if (!time || time->truncated)
    return Invalid("its timestamp is '{}', not a whole number of milliseconds", Snippet(time_text));
  SB_RETURN_IF_ERROR(fields.AppendTo(out.values));
  out.times.push_back(time->ms);
  return OkStatus();
}

StatusOr<ShownHistogram> ReadAnsweredHistogram(json::object object) {
  ShownHistogram shown;
  for (json::field field : object) {
    const std::string_view key = field.unescaped_key().value();
    if (key == "count") shown.count = TextOf(field.value());
    if (key == "sum") shown.sum = TextOf(field.value());
    if (key != "buckets") continue;
    for (json::value element : field.value().get_array()) {
      std::array<std::string_view, 4> texts;
      const bool is_whole = ReadTexts(element.get_array(), texts);
      // The rule says which bounds are included: the upper, the lower, neither or both.
      const auto [rule, lower, upper, count] = texts;
      if (!is_whole || rule.size() != 1 || rule < "0" || rule > "3")
        return Invalid("a bucket is not a rule from 0 to 3, two bounds and a count");
      SB_RETURN_IF_ERROR(shown.AddBucket(lower, upper, rule == "1" || rule == "3",
                                         rule == "0" || rule == "3", count));
    }
  }
  return shown;
}

}  // namespace silverback::formats
