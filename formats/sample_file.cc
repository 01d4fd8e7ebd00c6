#include "silverback/formats/sample_file.h"

#include <absl/strings/escaping.h>
#include <simdjson.h>

#include "silverback/formats/exposition_line.h"
#include "silverback/formats/influx_line.h"
#include "silverback/formats/text/period_text.h"

namespace silverback::formats {
namespace {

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
    const bool is_exposed =
        ParseExposedSample(*line).ok() && !ParsePeriod(line->substr(0, line->find('\t')));
    const std::string_view start = line->substr(line->find_first_not_of(" \t"));
    if (examined++ == 0 && start.starts_with('{') && !is_exposed) return FileFormat::kJsonLines;
    if (examined == 1 &&
        (start == "[" || (start.starts_with('[') && start.find('{') < start.find(',')))) {
      return Invalid("{}: this is a JSON array; give one series a line, as `jq -c '.[]'` does",
                     lines.name());
    }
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
  constexpr std::string_view kNames[] = {"CSV", "JSON lines", "Prometheus or OpenMetrics text",
                                         "Influx lines"};
  SB_ASSIGN_OR_RETURN(const FileFormat format,
                      options.format ? *options.format : DetectFormat(lines));
  if (format != FileFormat::kCsv) {
    const std::string_view name = kNames[static_cast<size_t>(format)];
    if (!options.metric.empty() || !options.label_columns.empty() ||
        !options.skipped_columns.empty() || options.time_zone ||
        options.time_unit == TimeUnit::kSpreadsheetDays) {
      return Invalid(
          "{}: it is {}, so --metric, --label, --skip, --timezone and spreadsheet days do not "
          "apply",
          lines.name(), name);
    }
    sink.ReportLayout(fmt::format("{}: {}", lines.name(), name));
  }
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
      "Lines that are not UTF-8, read as Windows-1252 (--encoding names another)"};
  std::vector<std::string> sentences;
  for (size_t i = 0; i < adjustments_.size(); ++i) {
    if (adjustments_[i] > 0)
      sentences.push_back(fmt::format("{}: {}.", kKinds[i], adjustments_[i]));
  }
  return sentences;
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
