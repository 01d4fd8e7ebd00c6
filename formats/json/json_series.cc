#include "silverback/formats/json/json_series.h"

#include <charconv>
#include <cmath>

#include "silverback/formats/json/json_histogram.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

struct SeriesParts {
  Series series;
  Samples samples;
  std::vector<std::pair<size_t, double>> exact_nans;
  HistogramSamples histograms;
};

Status ReadMetric(json::object metric, Series& series) {
  for (json::field field : metric) {
    const std::string name(field.unescaped_key().value());
    std::string_view value;
    if (field.value().get_string().get(value) != simdjson::SUCCESS) {
      return Invalid("the label '{}' is not a string", Snippet(name));
    }
    if (!series.labels.emplace(name, value).second) {
      return Invalid("the label '{}' is there twice", Snippet(name));
    }
  }
  if (auto name = series.labels.extract("__name__")) series.name = std::move(name.mapped());
  return OkStatus();
}

// Reads a sample of a query's result, as in [1700000000.5,"1"].
Status ReadPair(json::array pair, const ReadOptions& options, SampleSink& sink, Samples& samples) {
  std::array<std::string_view, 2> texts;
  const bool is_pair = ReadTexts(pair, texts);
  const std::optional<ParsedTime> time = ParseUnixTime(texts[0], TimeUnit::kSeconds);
  const std::optional<double> value = ParseValue(texts[1]);
  if (!is_pair || !time || !value) {
    return Invalid("'{}' and '{}' are not a pair of a time in seconds and a number",
                   Snippet(texts[0]), Snippet(texts[1]));
  }
  if (time->truncated) sink.CountAdjustment(Adjustment::kTruncatedTime);
  samples.Add(time->ms, ResolveNan(*value, options.nan.value_or(NanMeaning::kValue), sink));
  return OkStatus();
}

Status ReadValues(json::array array, const ReadOptions& options, SampleSink& sink,
                  Samples& samples) {
  for (json::value element : array) {
    const std::string_view text = TextOf(element);
    const bool is_null = text == "null";
    const std::optional<double> value = ParseValue(is_null ? "NaN" : text);
    if (!value && text.starts_with('[')) {
      SB_RETURN_IF_ERROR(ReadPair(element.get_array(), options, sink, samples));
      continue;
    }
    if (!value)
      return Invalid("values[{}] is '{}', not a number", samples.values.size(), Snippet(text));
    // VictoriaMetrics stores no NaN but the stale marker, and exports it as null.
    const NanMeaning meaning =
        options.nan.value_or(is_null ? NanMeaning::kStale : NanMeaning::kValue);
    samples.values.push_back(meaning == NanMeaning::kStale ? ResolveNan(*value, meaning, sink)
                                                           : *value);
  }
  return OkStatus();
}

// Reads a histogram of a query's result, as in [1700000000.5,{"count":"0","sum":"0"}].
Status ReadHistogramPair(json::array pair, SampleSink& sink, HistogramRebuilder& rebuilder) {
  std::optional<ParsedTime> time;
  ShownHistogram shown;
  size_t count = 0;
  for (json::value element : pair) {
    if (count == 0) time = ParseUnixTime(TextOf(element), TimeUnit::kSeconds);
    if (count++ != 1) continue;
    SB_ASSIGN_OR_RETURN(shown, ReadAnsweredHistogram(element.get_object()));
  }
  if (count != 2 || !time) return Invalid("it is not a pair of a time in seconds and a histogram");
  if (time->truncated) sink.CountAdjustment(Adjustment::kTruncatedTime);
  return rebuilder.Add(time->ms, shown);
}

Status ReadHistograms(json::array array, SampleSink& sink, HistogramRebuilder& rebuilder,
                      HistogramSamples& exported) {
  size_t index = 0;
  for (json::value element : array) {
    const Status read = TokenOf(element).starts_with('[')
                            ? ReadHistogramPair(element.get_array(), sink, rebuilder)
                            : ReadExportedHistogram(element.get_object(), exported);
    if (!read.ok()) return Invalid("histograms[{}] is invalid: {}", index, MessageOf(read));
    ++index;
  }
  return OkStatus();
}

Status ReadTimes(json::array array, std::vector<int64_t>& times) {
  for (json::value element : array) {
    const std::string_view text = TokenOf(element);
    const std::optional<ParsedTime> time = ParseUnixTime(text, TimeUnit::kMilliseconds);
    if (!time || time->truncated) {
      return Invalid("timestamps[{}] is '{}', not a whole number of milliseconds", times.size(),
                     Snippet(text));
    }
    times.push_back(time->ms);
  }
  return OkStatus();
}

Status ReadNans(json::object nans, SeriesParts& parts) {
  for (json::field field : nans) {
    const std::string_view key = field.unescaped_key().value();
    size_t index = 0;
    const auto [end, error] = std::from_chars(key.data(), key.data() + key.size(), index);
    const auto nan = ParseValue(fmt::format("NaN({})", field.value().get_string().value()));
    if (error != std::errc() || end != key.data() + key.size() || !nan) {
      return Invalid("\"nan_bits\" has an entry that is not an index and the bits of a NaN");
    }
    parts.exact_nans.emplace_back(index, *nan);
  }
  return OkStatus();
}

Status Complete(SeriesParts parts, const ReadOptions& options, std::vector<JsonSeries>& found) {
  auto& [times, values] = parts.samples;
  if (times.size() != values.size()) {
    return Invalid("there are {} values and {} timestamps", values.size(), times.size());
  }
  for (const auto& [index, nan] : parts.exact_nans) {
    if (index >= values.size() || !std::isnan(values[index])) {
      return Invalid("\"nan_bits\" names values[{}], which is no NaN", index);
    }
    values[index] = nan;
  }
  if (parts.series.name.empty()) parts.series.name = options.metric;
  if (parts.series.name.empty())
    return Invalid("the series has no \"__name__\"; name it with --metric");
  found.push_back({std::move(parts.series), std::move(parts.samples), std::move(parts.histograms)});
  return OkStatus();
}

// The result is an array of series, or else a scalar, which is one bare pair.
Status ReadResult(json::array result, const ReadOptions& options, SampleSink& sink,
                  std::vector<JsonSeries>& found) {
  Status first_error;
  for (json::value element : result) {
    if (!TokenOf(element).starts_with('{')) {
      result.reset().value();
      SeriesParts scalar;
      SB_RETURN_IF_ERROR(ReadPair(result, options, sink, scalar.samples));
      return Complete(std::move(scalar), options, found);
    }
    first_error.Update(ParseJsonSeries(element.get_object(), options, sink, found));
  }
  return first_error;
}

}  // namespace

Status ParseJsonSeries(json::object object, const ReadOptions& options, SampleSink& sink,
                       std::vector<JsonSeries>& found) {
  SeriesParts parts;
  HistogramRebuilder rebuilder(options.nan.value_or(NanMeaning::kValue));
  bool has_metric = false;
  bool has_values = false;
  for (json::field field : object) {
    const std::string_view key = field.unescaped_key().value();
    json::value& value = field.value();
    has_metric |= key == "metric";
    has_values |= key == "values" || key == "value" || key == "histograms" || key == "histogram";
    if (key == "metric") SB_RETURN_IF_ERROR(ReadMetric(value, parts.series));
    if (key == "values") SB_RETURN_IF_ERROR(ReadValues(value, options, sink, parts.samples));
    if (key == "value") SB_RETURN_IF_ERROR(ReadPair(value, options, sink, parts.samples));
    if (key == "timestamps") SB_RETURN_IF_ERROR(ReadTimes(value, parts.samples.times));
    if (key == "nan_bits") SB_RETURN_IF_ERROR(ReadNans(value, parts));
    if (key == "histograms")
      SB_RETURN_IF_ERROR(ReadHistograms(value, sink, rebuilder, parts.histograms));
    if (key != "histogram") continue;
    if (const Status read = ReadHistogramPair(value, sink, rebuilder); !read.ok())
      return Invalid("the histogram is invalid: {}", MessageOf(read));
  }
  if (!has_metric || !has_values) {
    return Invalid("the line lacks \"{}\"", has_metric ? "values" : "metric");
  }
  parts.histograms.Add(rebuilder.Take(sink).span());
  return Complete(std::move(parts), options, found);
}

Status ParseQueryAnswer(json::object answer, const ReadOptions& options, SampleSink& sink,
                        std::vector<JsonSeries>& found) {
  Status status;
  const auto read_field = [&](std::string_view key, json::value& value) {
    if (key == "result") status.Update(ReadResult(value, options, sink, found));
    if (key == "isPartial" && TokenOf(value) == "true")
      status.Update(Invalid("the answer says that it is partial"));
    if (key != "warnings" || !TokenOf(value).starts_with('[')) return;
    for (json::value warning : value.get_array())
      sink.ReportLayout(fmt::format("The answer has a warning: {}", Snippet(TextOf(warning))));
  };
  for (json::field field : answer) {
    const std::string_view key = field.unescaped_key().value();
    if (key != "data") {
      read_field(key, field.value());
      continue;
    }
    for (json::field inner : field.value().get_object()) {
      const std::string_view inner_key = inner.unescaped_key().value();
      read_field(inner_key, inner.value());
    }
  }
  return status;
}

}  // namespace silverback::formats
