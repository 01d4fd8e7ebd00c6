#include "silverback/formats/json_record.h"

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

namespace dom = simdjson::dom;

StatusOr<ParsedTime> TimeOfRecord(dom::element element, const ReadOptions& options) {
  const std::string text = element.is_string()   ? std::string(element.get_string().value())
                           : element.is_int64()  ? fmt::format("{}", element.get_int64().value())
                           : element.is_number() ? fmt::format("{}", element.get_double().value())
                                                 : "";
  const std::optional<TimeUnit> unit = options.time_unit ? options.time_unit : GuessTimeUnit(text);
  const std::optional<ParsedTime> time = unit ? ParseUnixTime(text, *unit) : ParseIsoTime(text);
  if (time) return *time;
  return Invalid(
      "the time '{}' is not ISO 8601, or a Unix time of nine digits or in the --time-unit",
      Snippet(text));
}

struct RecordParts {
  Status Add(std::string_view key, dom::element element, SampleSink& sink) {
    if (element.is_string()) {
      const std::string_view text = element.get_string().value();
      if (!text.empty()) labels.emplace(key, text);
    } else if (element.is_bool()) {
      values.emplace_back(key, element.get_bool().value() ? 1 : 0);
    } else if (element.is_number()) {
      if (element.is_int64() && !IsExactDouble(element.get_int64().value()))
        sink.CountAdjustment(Adjustment::kRoundedInteger);
      values.emplace_back(key, element.get_double().value());
    } else if (!element.is_null()) {
      return Invalid("'{}' is neither text nor a number", Snippet(key));
    }
    return OkStatus();
  }

  decltype(Series::labels) labels;
  std::vector<std::pair<std::string, double>> values;
};

}  // namespace

StatusOr<JsonRecord> JsonRecord::Parse(dom::object object, const ReadOptions& options,
                                       SampleSink& sink) {
  RecordParts parts;
  std::optional<ParsedTime> time;
  bool is_telegraf = false;
  for (const auto [key, element] : object) {
    if (options.time_column.empty() ? IsTimeName(key) && key != "t" && key != "day"
                                    : key == options.time_column) {
      if (time) return Invalid("the line has two times; name one with --time-column");
      SB_ASSIGN_OR_RETURN(time, TimeOfRecord(element, options));
    } else if (element.is_object() && IsOneOf(key, {"tags", "labels", "fields"})) {
      is_telegraf |= key == "fields";
      const dom::object inner = element.get_object().value();
      for (const auto [name, part] : inner) {
        if (key == "fields" && part.is_string()) {
          sink.CountAdjustment(Adjustment::kStringField);
        } else {
          SB_RETURN_IF_ERROR(parts.Add(name, part, sink));
        }
      }
    } else {
      SB_RETURN_IF_ERROR(parts.Add(key, element, sink));
    }
  }
  if (!time)
    return Invalid("the line has no \"timestamps\" and no time; name it with --time-column");
  if (time->truncated) sink.CountAdjustment(Adjustment::kTruncatedTime);
  std::string prefix;
  for (const char* key : {"__name__", "metric", "measurement", is_telegraf ? "name" : "__name__"}) {
    if (prefix.empty() && parts.labels.contains(key)) prefix = parts.labels.extract(key).mapped();
  }
  JsonRecord record{time->ms, {}};
  for (const auto& [name, value] : parts.values) {
    const std::string full = prefix.empty()    ? name
                             : name == "value" ? prefix
                                               : fmt::format("{}_{}", prefix, name);
    record.samples.emplace_back(Series{full, parts.labels}, value);
  }
  return record;
}

}  // namespace silverback::formats
