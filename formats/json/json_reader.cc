// Reads a file of JSON objects, each of which is a series, a query's answer or a record.
#include <charconv>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/json/json_series.h"
#include "silverback/formats/json/key_roles.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

bool IsRoundedInteger(std::string_view text) {
  int64_t number = 0;
  return std::from_chars(text.begin(), text.end(), number).ptr == text.end() &&
         !IsExactDouble(number);
}

class JsonReader {
 public:
  JsonReader(LineReader& lines, const ReadOptions& options, SampleSink& sink)
      : objects_(lines), options_(options), sink_(sink), roles_(options) {}

  Status Read() {
    SB_RETURN_IF_ERROR(LearnRoles());
    SB_RETURN_IF_ERROR(objects_.Rewind(/*last_time=*/true));
    while (true) {
      SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> text, objects_.Next());
      if (!text) return OkStatus();
      found_.clear();
      Report(Parse(*text));
      for (const auto& [series, samples, histograms] : found_) {
        if (samples.empty() && histograms.empty()) continue;
        const StatusOr<uint32_t> number = sink_.Define(series);
        Report(number.status());
        if (!number.ok()) continue;
        if (!samples.empty()) SB_RETURN_IF_ERROR(sink_.Add(*number, samples.span()));
        if (!histograms.empty())
          SB_RETURN_IF_ERROR(sink_.AddHistograms(*number, histograms.span()));
      }
    }
  }

 private:
  // A file that starts with a series needs no roles, and so streams through a pipe unbuffered.
  Status LearnRoles() {
    SB_RETURN_IF_ERROR(objects_.Rewind());
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> text, objects_.Next());
    if (!text) return OkStatus();
    if (HoldsSeries(*text)) {
      if (options_.label_columns.empty() && options_.skipped_columns.empty()) return OkStatus();
      return Invalid("{}: it holds whole series, so --label and --skip do not apply",
                     objects_.name());
    }
    SB_RETURN_IF_ERROR(roles_.Learn(objects_));
    if (const std::string roles = roles_.Describe(); !roles.empty())
      sink_.ReportLayout(fmt::format("{}: {}", objects_.name(), roles));
    return OkStatus();
  }

  bool HoldsSeries(std::string_view text) {
    try {
      json::document document = parser_.iterate(text, text.size() + LineReader::kPadding);
      return ShapeOf(document) != JsonShape::kRecord;
    } catch (const simdjson::simdjson_error&) {
      return false;
    }
  }

  // Fills `found_`.
  Status Parse(std::string_view text) {
    try {
      json::document document = parser_.iterate(text, text.size() + LineReader::kPadding);
      const JsonShape shape = ShapeOf(document);
      if (shape == JsonShape::kRecord) {
        SB_ASSIGN_OR_RETURN(const JsonRecord record, JsonRecord::Parse(document, options_));
        AddRecord(record);
        return OkStatus();
      }
      const auto parse = shape == JsonShape::kSeries ? ParseJsonSeries : ParseQueryAnswer;
      SB_RETURN_IF_ERROR(parse(document.get_object(), options_, sink_, found_));
      const Status ended = CheckAtEnd(document);
      if (!ended.ok()) found_.clear();
      return ended;
    } catch (const simdjson::simdjson_error& error) {
      found_.clear();
      return Invalid("not a JSON object with series or with a time and values: {}", error.what());
    }
  }

  void AddRecord(const JsonRecord& record) {
    decltype(Series::labels) labels;
    std::vector<std::pair<std::string_view, double>> values;
    for (const JsonRecord::Member& member : record.members) {
      const KeyRole role = roles_.RoleOf(member);
      if (role == KeyRole::kLabel) labels.emplace(member.key, member.text);
      if (role == KeyRole::kStringField) sink_.CountAdjustment(Adjustment::kStringField);
      if (role != KeyRole::kValue) continue;
      if (const std::optional<double> value = ValueOf(member))
        values.emplace_back(member.key, *value);
    }
    if (record.time.truncated) sink_.CountAdjustment(Adjustment::kTruncatedTime);
    std::string prefix;
    for (const char* key :
         {"__name__", "metric", "measurement", record.has_fields ? "name" : "__name__"}) {
      if (prefix.empty() && labels.contains(key)) prefix = labels.extract(key).mapped();
    }
    if (prefix.empty()) prefix = options_.metric;
    for (const auto& [key, value] : values) {
      std::string name = prefix.empty()   ? std::string(key)
                         : key == "value" ? prefix
                                          : fmt::format("{}_{}", prefix, key);
      found_.push_back({{std::move(name), labels}, {{record.time.ms}, {value}}});
    }
  }

  // Counts or reports a member that gives no value.
  std::optional<double> ValueOf(const JsonRecord::Member& member) {
    if (const std::optional<double> value = NumberOf(member, options_)) {
      if (IsRoundedInteger(member.text)) sink_.CountAdjustment(Adjustment::kRoundedInteger);
      return options_.nan == NanMeaning::kStale ? ResolveNan(*value, NanMeaning::kStale, sink_)
                                                : *value;
    }
    if (IsNullMarker(member.text)) {
      sink_.CountAdjustment(Adjustment::kNoValue);
    } else if (member.scope == JsonRecord::Scope::kFields) {
      sink_.CountAdjustment(Adjustment::kStringField);
    } else if (IsNumber(member.text) && !options_.decimal_mark) {
      Report(Invalid("'{}' is '{}'; give --decimal point or comma", Snippet(member.key),
                     Snippet(member.text)));
    } else {
      Report(Invalid("'{0}' is '{1}', not a number; if it is a label, give --label '{0}'",
                     Snippet(member.key), Snippet(member.text)));
    }
    return std::nullopt;
  }

  void Report(const Status& status) {
    if (!status.ok())
      sink_.ReportProblem(fmt::format("{}: {}", objects_.place(), MessageOf(status)));
  }

  JsonObjects objects_;
  const ReadOptions& options_;
  SampleSink& sink_;
  KeyRoles roles_;
  json::parser parser_;
  std::vector<JsonSeries> found_;
};

}  // namespace

Status ReadJsonLines(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  return JsonReader(lines, options, sink).Read();
}

}  // namespace silverback::formats
