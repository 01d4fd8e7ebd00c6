// Reads JSON lines. A line is a JsonRecord, or holds one series:
//
// {"metric":{"__name__":"up"},"values":[1],"timestamps":[1700000000000]}
#include <simdjson.h>

#include <charconv>
#include <cmath>

#include "silverback/formats/json_record.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

namespace json = simdjson::ondemand;

static_assert(LineReader::kPadding >= simdjson::SIMDJSON_PADDING);

struct Line {
  Series series;
  Samples samples;
  std::vector<std::pair<size_t, double>> exact_nans;
};

// Numbers are parsed from their raw text, because simdjson loses the sign of -0 and refuses very
// long integers.
std::string_view TokenOf(json::value& value) {
  const std::string_view token = value.raw_json_token();
  return token.substr(0, token.find_last_not_of(" \t") + 1);
}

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
  auto name = series.labels.extract("__name__");
  if (!name) return Invalid("\"metric\" has no \"__name__\"");
  series.name = std::move(name.mapped());
  return OkStatus();
}

Status ReadValues(json::array array, std::vector<double>& values) {
  for (json::value element : array) {
    const bool quoted = TokenOf(element).starts_with('"');
    const std::string_view text = quoted ? element.get_string().value() : TokenOf(element);
    // VictoriaMetrics writes null for NaN.
    const std::optional<double> value = ParseValue(text == "null" ? "NaN" : text);
    if (!value) return Invalid("values[{}] is '{}', not a number", values.size(), Snippet(text));
    values.push_back(*value);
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

Status ReadNans(json::object nans, Line& line) {
  for (json::field field : nans) {
    const std::string_view key = field.unescaped_key().value();
    size_t index = 0;
    const auto [end, error] = std::from_chars(key.data(), key.data() + key.size(), index);
    const auto nan = ParseValue(fmt::format("NaN({})", field.value().get_string().value()));
    if (error != std::errc() || end != key.data() + key.size() || !nan) {
      return Invalid("\"nan_bits\" has an entry that is not an index and the bits of a NaN");
    }
    line.exact_nans.emplace_back(index, *nan);
  }
  return OkStatus();
}

// Throws simdjson_error.
Status ReadFields(json::document& document, Line& line) {
  bool has_metric = false;
  bool has_values = false;
  for (json::field field : document.get_object()) {
    const std::string_view key = field.unescaped_key().value();
    has_metric |= key == "metric";
    has_values |= key == "values";
    if (key == "metric") SB_RETURN_IF_ERROR(ReadMetric(field.value(), line.series));
    if (key == "values") SB_RETURN_IF_ERROR(ReadValues(field.value(), line.samples.values));
    if (key == "timestamps") SB_RETURN_IF_ERROR(ReadTimes(field.value(), line.samples.times));
    if (key == "nan_bits") SB_RETURN_IF_ERROR(ReadNans(field.value(), line));
  }
  if (document.current_location().error() == simdjson::SUCCESS) {
    return Invalid("the line goes on after its object");
  }
  if (!has_metric || !has_values) {
    return Invalid("the line lacks \"{}\"", has_metric ? "values" : "metric");
  }
  return OkStatus();
}

Status ParseLine(json::parser& parser, std::string_view text, Line& line) {
  try {
    json::document document = parser.iterate(text, text.size() + LineReader::kPadding);
    SB_RETURN_IF_ERROR(ReadFields(document, line));
  } catch (const simdjson::simdjson_error& error) {
    return Invalid("not a JSON object with \"metric\", \"values\" and \"timestamps\": {}",
                   error.what());
  }
  auto& [times, values] = line.samples;
  if (times.size() != values.size()) {
    return Invalid("there are {} values and {} timestamps", values.size(), times.size());
  }
  for (const auto& [index, nan] : line.exact_nans) {
    if (index >= values.size() || !std::isnan(values[index])) {
      return Invalid("\"nan_bits\" names values[{}], which is no NaN", index);
    }
    values[index] = nan;
  }
  return OkStatus();
}

Status ReportLine(const Status& problem, const LineReader& lines, SampleSink& sink) {
  sink.ReportProblem(
      fmt::format("{}:{}: {}", lines.name(), lines.line_number(), MessageOf(problem)));
  return OkStatus();
}

Status AddRecord(const StatusOr<JsonRecord>& record, const LineReader& lines, SampleSink& sink) {
  if (!record.ok()) return ReportLine(record.status(), lines, sink);
  for (const auto& [series, value] : record->samples) {
    const StatusOr<uint32_t> number = sink.Define(series);
    SB_RETURN_IF_ERROR(number.ok() ? sink.Add(*number, {{&record->time, 1}, {&value, 1}})
                                   : ReportLine(number.status(), lines, sink));
  }
  return OkStatus();
}

}  // namespace

Status ReadJsonLines(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  SB_RETURN_IF_ERROR(lines.Rewind(/*last_time=*/true));
  json::parser parser;
  simdjson::dom::parser record_parser;
  while (true) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> text, lines.Next());
    if (!text) return OkStatus();
    if (text->find_first_not_of(" \t") == std::string_view::npos) continue;
    if (simdjson::dom::object object;
        text->find("\"timestamps\"") == std::string_view::npos &&
        record_parser.parse(text->data(), text->size(), false).get(object) == simdjson::SUCCESS) {
      SB_RETURN_IF_ERROR(AddRecord(JsonRecord::Parse(object, options, sink), lines, sink));
      continue;
    }
    Line line;
    const Status parsed = ParseLine(parser, *text, line);
    const StatusOr<uint32_t> series = parsed.ok() ? sink.Define(line.series) : parsed;
    SB_RETURN_IF_ERROR(series.ok() ? sink.Add(*series, line.samples.span())
                                   : ReportLine(series.status(), lines, sink));
  }
}

}  // namespace silverback::formats
