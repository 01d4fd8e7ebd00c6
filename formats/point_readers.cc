// The files that have a point on each line: Influx's line protocol, and Prometheus's text.
#include <absl/time/clock.h>

#include "silverback/formats/exposition_line.h"
#include "silverback/formats/histograms/histogram_fields.h"
#include "silverback/formats/histograms/shown_histogram.h"
#include "silverback/formats/influx_contexts.h"
#include "silverback/formats/influx_line.h"
#include "silverback/formats/sample_file.h"

namespace silverback::formats {
namespace {

// Passes points to the sink. It guesses the unit of their times, which neither format states.
class PointWriter {
 public:
  PointWriter(LineReader& lines, const ReadOptions& options, TimeUnit usual, SampleSink& sink)
      : lines_(lines), given_(options.time_unit), usual_(usual), sink_(sink) {}

  StatusOr<int64_t> TimeOf(std::string_view text) {
    if (text.empty()) {
      sink_.CountAdjustment(Adjustment::kNoTime);
      return now_ms_;
    }
    const TimeUnit unit = given_ ? *given_ : GuessTimeUnit(text).value_or(usual_);
    if (!unit_)
      sink_.ReportLayout(fmt::format("{}: times in Unix {}", lines_.name(), NameOf(unit)));
    if (!unit_)
      std::tie(unit_, first_shows_unit_) = std::pair(unit, GuessTimeUnit(text).has_value());
    if (unit != unit_) {
      // No flag helps a file that truly mixes units.
      return Invalid("{} seems to be in another unit than the first time{}", text,
                     first_shows_unit_ && GuessTimeUnit(text) ? "" : "; give --time-unit");
    }
    const std::optional<ParsedTime> time = ParseUnixTime(text, unit);
    if (!time) return Invalid("the time {} is too far from 1970", Snippet(text));
    if (time->truncated) sink_.CountAdjustment(Adjustment::kTruncatedTime);
    return time->ms;
  }

  // Returns an error only if the sink's Add does, which ends the reading.
  Status Add(const Series& series, int64_t time, double value) {
    const StatusOr<uint32_t> number = sink_.Define(series);
    return OkOrReport(number.status()) ? sink_.Add(*number, {{&time, 1}, {&value, 1}}) : OkStatus();
  }

  bool OkOrReport(const Status& status) {
    if (!status.ok())
      sink_.ReportProblem(
          fmt::format("{}:{}: {}", lines_.name(), lines_.line_number(), MessageOf(status)));
    return status.ok();
  }

 private:
  LineReader& lines_;
  const std::optional<TimeUnit> given_;
  const TimeUnit usual_;
  SampleSink& sink_;
  const int64_t now_ms_ = absl::ToUnixMillis(absl::Now());
  std::optional<TimeUnit> unit_;
  bool first_shows_unit_ = false;
};

// Gathers the consecutive histograms of one series, which are rebuilt together.
class HistogramLines {
 public:
  HistogramLines(NanMeaning nan, PointWriter& writer, SampleSink& sink)
      : nan_(nan), writer_(writer), sink_(sink), rebuilder_(nan) {}

  // Both return an error only if the sink does.
  Status Add(const Series& series, int64_t time, std::string_view text) {
    const bool is_exact = text.starts_with("{{");
    if (series != series_ || is_exact || rebuilder_.IsFull()) SB_RETURN_IF_ERROR(Flush());
    if (series != series_) {
      series_ = series;
      rebuilder_ = HistogramRebuilder(nan_);
    }
    HistogramSamples exact;
    Status parsed;
    if (is_exact) {
      parsed = ParseHistogramNotation(text, exact.values);
      if (parsed.ok()) exact.times.push_back(time);
    } else {
      const StatusOr<ShownHistogram> shown = ShownHistogram::Parse(text);
      parsed = shown.ok() ? rebuilder_.Add(time, *shown) : shown.status();
    }
    if (!parsed.ok())
      writer_.OkOrReport(Invalid("the histogram is invalid: {}", MessageOf(parsed)));
    return Send(exact);
  }
  Status Flush() { return Send(rebuilder_.Take(sink_)); }

  // A float of this series must not overtake its histograms.
  const Series& series() const { return series_; }

 private:
  Status Send(const HistogramSamples& histograms) {
    if (histograms.empty()) return OkStatus();
    const StatusOr<uint32_t> number = sink_.Define(series_);
    return writer_.OkOrReport(number.status()) ? sink_.AddHistograms(*number, histograms.span())
                                               : OkStatus();
  }

  const NanMeaning nan_;
  PointWriter& writer_;
  SampleSink& sink_;
  Series series_;
  HistogramRebuilder rebuilder_;
};

Status AddPoint(const InfluxPoint& point, PointWriter& writer, SampleSink& sink) {
  Series series;
  for (const auto& [name, value] : point.tags) {
    if (value.empty() || series.labels.emplace(name, value).second) continue;
    writer.OkOrReport(Invalid("the tag '{}' is there twice", Snippet(name)));
    return OkStatus();
  }
  sink.CountAdjustment(Adjustment::kStringField, point.string_fields);
  sink.CountAdjustment(Adjustment::kRoundedInteger, point.rounded_integers);
  if (point.fields.empty()) return OkStatus();
  const StatusOr<int64_t> time = writer.TimeOf(point.time);
  if (!writer.OkOrReport(time.status())) return OkStatus();
  for (const auto& [name, value] : point.fields) {
    series.name = name;
    SB_RETURN_IF_ERROR(writer.Add(series, *time, value));
  }
  return OkStatus();
}

// OpenMetrics has times in seconds and Prometheus's text in milliseconds, and only the final `#
// EOF` line tells them apart. That matters only for times too small for GuessTimeUnit.
StatusOr<TimeUnit> UnitOfSmallTimes(LineReader& lines) {
  for (bool saw_small_time = false;;) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines.Next());
    if (!line || line == "# EOF") return line ? TimeUnit::kSeconds : TimeUnit::kMilliseconds;
    const StatusOr<ExposedSample> sample =
        saw_small_time ? absl::CancelledError() : ParseExposedSample(*line);
    if (!sample.ok() || sample->time.empty()) continue;
    if (GuessTimeUnit(sample->time)) return TimeUnit::kMilliseconds;
    saw_small_time = true;
  }
}

// A dump has no metadata, and each of its lines has the same form.
StatusOr<ExpositionDialect> DetectDialect(LineReader& lines) {
  constexpr uint64_t kMaxLinesExamined = 1000;
  SB_RETURN_IF_ERROR(lines.Rewind());
  bool has_dump_line = false;
  while (lines.line_number() < kMaxLinesExamined) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines.Next());
    if (!line) break;
    if (line->starts_with("# TYPE ") || line->starts_with("# HELP "))
      return ExpositionDialect::kText;
    if (IsCommentOrBlank(*line)) continue;
    const bool is_dumped = IsDumpLine(*line);
    has_dump_line |= is_dumped;
    // Only a dump has the name among the labels, so one such line decides.
    if (is_dumped && line->starts_with('{')) break;
    if (!is_dumped && ParseExposedSample(*line).ok()) return ExpositionDialect::kText;
  }
  return has_dump_line ? ExpositionDialect::kDump : ExpositionDialect::kText;
}

}  // namespace

bool IsCommentOrBlank(std::string_view line) {
  const size_t first = line.find_first_not_of(" \t");
  // The output of `influx_inspect export` starts with CREATE statements.
  return first == std::string_view::npos || line[first] == '#' ||
         line.starts_with("CREATE DATABASE ") || line.starts_with("CREATE RETENTION POLICY ");
}

Status ReadInfluxLines(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  SB_ASSIGN_OR_RETURN(InfluxContexts contexts, InfluxContexts::Scan(lines, options, sink));
  SB_RETURN_IF_ERROR(lines.Rewind(/*last_time=*/true));
  PointWriter writer(lines, options, TimeUnit::kNanoseconds, sink);
  InfluxPoint point;
  std::string record;
  while (true) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines.Next());
    if (!line && record.empty()) return OkStatus();
    if (record.empty() && IsCommentOrBlank(*line)) {
      contexts.Follow(*line);
      continue;
    }
    if (line) (record += *line) += '\n';
    std::string_view text = record;
    const Status parsed = TakeInfluxPoint(text, point);
    if (line && absl::IsOutOfRange(parsed)) continue;
    contexts.AddTags(record, point);
    if (writer.OkOrReport(parsed)) SB_RETURN_IF_ERROR(AddPoint(point, writer, sink));
    if (!text.empty())
      writer.OkOrReport(Invalid("{} lines before this one were taken for part of a string",
                                std::ranges::count(text, '\n')));
    record.clear();
  }
}

Status ReadExposition(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  SB_ASSIGN_OR_RETURN(const ExpositionDialect dialect,
                      options.dialect ? *options.dialect : DetectDialect(lines));
  const bool is_dump = dialect == ExpositionDialect::kDump;
  if (is_dump) sink.ReportLayout(fmt::format("{}: a dump of promtool", lines.name()));
  // A dump prints stale markers and real NaNs alike, and a marker that is taken for a value spoils
  // every sum over its series.
  const NanMeaning nan = options.nan.value_or(is_dump ? NanMeaning::kStale : NanMeaning::kValue);
  SB_RETURN_IF_ERROR(lines.Rewind());
  SB_ASSIGN_OR_RETURN(const TimeUnit usual, UnitOfSmallTimes(lines));
  SB_RETURN_IF_ERROR(lines.Rewind(/*last_time=*/true));
  PointWriter writer(lines, options, usual, sink);
  HistogramLines histograms(nan, writer, sink);
  while (true) {
    const StatusOr<std::optional<std::string_view>> next = lines.Next();
    const std::optional<std::string_view> line = next.value_or(std::nullopt);
    if (!line) {
      SB_RETURN_IF_ERROR(histograms.Flush());
      return next.status();
    }
    if (IsCommentOrBlank(*line)) continue;
    const StatusOr<ExposedSample> sample = ParseExposedSample(*line, dialect);
    const StatusOr<int64_t> time = sample.ok() ? writer.TimeOf(sample->time) : sample.status();
    if (!writer.OkOrReport(time.status())) continue;
    if (sample->has_exemplar) sink.CountAdjustment(Adjustment::kExemplar);
    if (!sample->histogram.empty()) {
      SB_RETURN_IF_ERROR(histograms.Add(sample->series, *time, sample->histogram));
      continue;
    }
    if (sample->series == histograms.series()) SB_RETURN_IF_ERROR(histograms.Flush());
    SB_RETURN_IF_ERROR(writer.Add(sample->series, *time, ResolveNan(sample->value, nan, sink)));
  }
}

}  // namespace silverback::formats
