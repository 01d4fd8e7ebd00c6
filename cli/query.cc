#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <set>

#include "silverback/base/duration.h"
#include "silverback/cli/chart.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/cli/printable.h"
#include "silverback/formats/histograms/shown_histogram.h"
#include "silverback/formats/series_printer.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::cli {
namespace {

using Result = v1::EvaluateResponse;

ChartStyle StyleOfTerminal() {
  winsize size{};
  if (isatty(STDOUT_FILENO) == 0) return {};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  return {size.ws_col, std::getenv("NO_COLOR") == nullptr};
}

std::string NameOf(const v1::Series& series) {
  return client::Series::FromProto(series).ToString();
}

// An instant vector is printed with one line per series, and a range vector with one line per
// sample.
StatusOr<std::string> AsTable(const Result& result) {
  constexpr size_t kMaxNameColumns = 100;
  size_t width = 0;
  for (const v1::TimeSeries& series : result.time_series()) {
    width = std::clamp(NameOf(series.series()).size(), width, kMaxNameColumns);
  }
  std::string text;
  for (const v1::TimeSeries& series : result.time_series()) {
    const bool is_range = result.type() == Result::TYPE_RANGE_VECTOR;
    if (is_range) text += NameOf(series.series()) + "\n";
    if (result.type() == Result::TYPE_INSTANT_VECTOR) {
      text += fmt::format("{:{}}  ", NameOf(series.series()), width);
    }
    const SampleSpan floats = client::SamplesOf(series);
    SB_ASSIGN_OR_RETURN(const HistogramSamples histograms, client::HistogramsOf(series));
    for (size_t i = 0, j = 0; i < floats.size() || j < histograms.size();) {
      const bool is_float =
          j == histograms.size() || (i < floats.size() && floats.times[i] < histograms.times[j]);
      if (is_range) {
        formats::AppendIsoTime(text += "  ", is_float ? floats.times[i] : histograms.times[j]);
        text += "  ";
      }
      is_float ? formats::AppendValue(text, floats.values[i++])
               : formats::AppendShownHistogram(text, histograms.values[j++]);
      text += '\n';
    }
  }
  return text;
}

StatusOr<std::string> AsFile(const Result& result, bool is_json, Status& left_out) {
  std::set<std::string> names;
  for (const v1::TimeSeries& series : result.time_series()) {
    for (const auto& [name, value] : series.series().labels()) names.insert(name);
  }
  const auto printer = is_json ? formats::MakeJsonLinesPrinter()
                               : formats::MakeCsvPrinter({names.begin(), names.end()});
  std::string text;
  for (const v1::TimeSeries& series : result.time_series()) {
    SB_RETURN_IF_ERROR(PrintPart(series, *printer, text, left_out));
  }
  printer->Finish(text);
  return text;
}

std::string AsChart(const Result& result) {
  std::vector<ChartLine> lines;
  TimeRange range{kMaxTime, kMinTime};
  for (const v1::TimeSeries& series : result.time_series()) {
    if (series.values().empty()) continue;
    lines.push_back({NameOf(series.series()), client::SamplesOf(series)});
    range = {std::min(range.first, lines.back().samples.times.front()),
             std::max(range.last, lines.back().samples.times.back())};
  }
  if (lines.empty()) return {};
  if (result.has_range()) range = {result.range().start_ms(), result.range().end_ms()};
  // Raw samples are joined across up to twice their mean interval.
  const uint64_t raw_step = Distance(range.first, range.last) / lines[0].samples.size() * 2;
  return DrawChart(lines, range,
                   result.has_range() ? result.step_ms() : static_cast<int64_t>(raw_step),
                   StyleOfTerminal());
}

template <typename Response>
void PrintNotes(const Response& response) {
  for (const std::string& text : response.warnings()) fmt::print(stderr, "Warning: {}\n", text);
  for (const std::string& text : response.infos()) fmt::print(stderr, "Note: {}\n", text);
}

Status Query(const client::Client& client, const QueryArguments& arguments) {
  v1::EvaluateRequest request = arguments.request;
  request.set_include_histograms(true);
  SB_ASSIGN_OR_RETURN(Result result, client.Evaluate(request));
  const bool has_histograms = std::ranges::any_of(
      result.time_series(), [](const auto& series) { return !series.histograms().empty(); });
  std::string format = arguments.format;
  if (format.empty()) format = request.has_range() && !has_histograms ? "chart" : "table";
  if (format == "chart" && has_histograms) {
    result.add_warnings(
        "the chart leaves out native histograms; draw a number that is computed from them, as by "
        "histogram_quantile");
  }
  std::string text;
  if (result.type() == Result::TYPE_STRING) {
    format == "json" ? formats::AppendJsonString(text, result.text()) : void(text = result.text());
    return WriteOutput(text += '\n');
  }
  Status left_out;
  if (format == "chart") {
    text = AsChart(result);
  } else {
    SB_ASSIGN_OR_RETURN(
        text, format == "table" ? AsTable(result) : AsFile(result, format == "json", left_out));
  }
  SB_RETURN_IF_ERROR(WriteOutput(text));
  if (result.time_series().empty()) {
    fmt::print(stderr, "The result is empty.{}\n",
               arguments.request.when_case() == v1::EvaluateRequest::WHEN_NOT_SET
                   ? " For data that is not recent, give --time or --start."
                   : "");
  }
  PrintNotes(result);
  return left_out;
}

Status Correlate(const client::Client& client, const CorrelateArguments& arguments) {
  SB_ASSIGN_OR_RETURN(const v1::CorrelateResponse response, client.Correlate(arguments.request));
  PrintNotes(response);
  if (arguments.json) return WriteJson(response);
  std::string text = fmt::format("{} against {}, in steps of {}.\n\n", NameOf(response.target()),
                                 FormatCount(response.candidate_count(), "series", "series"),
                                 FormatDuration(response.step_ms()));
  text += response.matches().empty() ? "No other series changes in enough of those steps.\n"
                                     : "Correlation  Points  Of    Series\n";
  for (const v1::CorrelateResponse::Match& match : response.matches()) {
    text +=
        fmt::format("{:+11.4f}  {:6}  {}  {}\n", match.correlation(), match.point_count(),
                    match.measure() == v1::MEASURE_RATE ? "rate" : "mean", NameOf(match.series()));
  }
  return WriteOutput(text);
}

}  // namespace

int RunQuery(const client::Client& client, const QueryArguments& arguments) {
  return ReportStatus(Query(client, arguments));
}

int RunCorrelate(const client::Client& client, const CorrelateArguments& arguments) {
  return ReportStatus(Correlate(client, arguments));
}

}  // namespace silverback::cli
