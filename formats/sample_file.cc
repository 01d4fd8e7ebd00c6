#include "silverback/formats/sample_file.h"

#include <absl/strings/escaping.h>
#include <simdjson.h>

#include "silverback/formats/exposition_line.h"
#include "silverback/formats/influx_line.h"
#include "silverback/formats/text/period_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// A damaged line of a dump starts with a brace too, and a title above a table may be in brackets.
bool StartsJson(std::string_view line) {
  const size_t first = line.find_first_not_of(" \t");
  if (line[first] == '{') return line.find("__name__=\"") == std::string_view::npos;
  const size_t second = line.find_first_not_of(" \t", first + 1);
  return line[first] == '[' &&
         (second == std::string_view::npos || line[second] == '{' || line[second] == ']');
}

// Fails on a flag that the format would ignore.
Status CheckOptionsApply(FileFormat format, const ReadOptions& options) {
  const bool is_json = format == FileFormat::kJsonLines;
  const bool is_influx = format == FileFormat::kInflux;
  const bool is_csv = format == FileFormat::kCsv;
  const std::pair<std::string_view, bool> misplaced[] = {
      {"--metric", !options.metric.empty() && !is_csv && !is_json},
      {"--label", !options.label_columns.empty() && !is_csv && !is_json && !is_influx},
      {"--skip", !options.skipped_columns.empty() && !is_csv && !is_json},
      {"--timezone", options.time_zone && !is_csv},
      {"--time-unit excel", options.time_unit == TimeUnit::kSpreadsheetDays && !is_csv},
      {"--nan", options.nan && (is_csv || is_influx)}};
  for (const auto& [flag, is_misplaced] : misplaced) {
    if (is_misplaced) return Invalid("{} does not apply", flag);
  }
  return OkStatus();
}

// The majority of the first lines decides, because a title above a table can look like any format.
StatusOr<FileFormat> DetectFormat(LineReader& lines) {
  constexpr size_t kMaxLinesExamined = 20;
  size_t examined = 0;
  size_t exposed = 0;
  size_t influx = 0;
  InfluxPoint point;
  while (examined < kMaxLinesExamined) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines.Next());
    if (!line) break;
    if (IsCommentOrBlank(*line)) continue;
    // "Jan 2024", a tab and a number are a table's row, and not a name, a value and a time.
    // "Jan 2024", a tab and a number are a table's row, and not a name, a value and a time.
    const bool is_exposed = (ParseExposedSample(*line).ok() || IsDumpLine(*line)) &&
                            !ParsePeriod(line->substr(0, line->find('\t')));
    if (examined++ == 0 && !is_exposed && StartsJson(*line)) return FileFormat::kJsonLines;
    std::string_view text = *line;
    exposed += is_exposed ? 1 : 0;
    const Status taken = TakeInfluxPoint(text, point);
    influx += taken.ok() || absl::IsOutOfRange(taken) ? 1 : 0;
  }
  if (examined == 0) return Invalid("{}: the file is empty", lines.name());
  if (2 * std::max(exposed, influx) < examined) return FileFormat::kCsv;
  return exposed > influx ? FileFormat::kExposition : FileFormat::kInflux;
}

}  // namespace

Status ReadSampleFile(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  constexpr std::array kReaders = {ReadCsv, ReadJsonLines, ReadExposition, ReadInfluxLines};
  constexpr std::string_view kNames[] = {"CSV", "JSON", "Prometheus or OpenMetrics text",
                                         "Influx lines"};
  SB_ASSIGN_OR_RETURN(const FileFormat format,
                      options.format ? *options.format : DetectFormat(lines));
  const std::string_view name = kNames[static_cast<size_t>(format)];
  if (const Status applies = CheckOptionsApply(format, options); !applies.ok())
    return Invalid("{}: it is {}, so {}", lines.name(), name, MessageOf(applies));
  if (format != FileFormat::kCsv) sink.ReportLayout(fmt::format("{}: {}", lines.name(), name));
  const Status status = kReaders[static_cast<size_t>(format)](lines, options, sink);
  sink.CountAdjustment(Adjustment::kWindows1252Line, lines.windows_1252_lines());
  return status;
}

std::vector<std::string> SampleSink::DescribeAdjustments() const {
  constexpr std::string_view kKinds[] = {
      "Times rounded down to the millisecond",
      "Points without a time, stored at the present",
      "Local times that a change of the clocks skips or repeats, placed by the rows before them",
      "Cells such as n/a or null, taken as empty",
      "Integers beyond 2^53, rounded to a double",
      "String fields, skipped",
      "Exemplars, skipped",
      "Samples of native histograms, skipped",
      "Histograms rebuilt from their bounds, with no reset hint nor width of an empty zero bucket",
      "Histograms with custom bounds, which the file gives only in part, skipped",
      "NaNs and nulls taken as stale markers (--nan value keeps them as NaN)",
      "NaNs stored as values (--nan stale takes them as stale markers)",
      "Lines that are not UTF-8, read as Windows-1252 (--encoding names another)"};
  std::vector<std::string> sentences;
  for (size_t i = 0; i < adjustments_.size(); ++i) {
    if (adjustments_[i] > 0)
      sentences.push_back(fmt::format("{}: {}.", kKinds[i], adjustments_[i]));
  }
  return sentences;
}

double ResolveNan(double value, NanMeaning meaning, SampleSink& sink) {
  if (ToBits(value) != kPlainNanBits) return value;
  const bool is_stale = meaning == NanMeaning::kStale;
  sink.CountAdjustment(is_stale ? Adjustment::kNanAsStale : Adjustment::kNanAsValue);
  return is_stale ? FromBits(kStaleMarkerBits) : value;
}

std::string Snippet(std::string_view text) {
  constexpr size_t kMaxSnippetBytes = 40;
  size_t length = std::min(text.size(), kMaxSnippetBytes);
  while (length > 0 && length < text.size() && (text[length] & 0xc0) == 0x80) --length;
  const std::string start(text.substr(0, length));
  return (simdjson::validate_utf8(start) ? absl::Utf8SafeCHexEscape(start)
                                         : absl::CHexEscape(start)) +
         (length < text.size() ? "..." : "");
}

}  // namespace silverback::formats
