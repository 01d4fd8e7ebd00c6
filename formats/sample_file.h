// Reads the samples of a file in any format that we know. docs/files.md describes them.
#pragma once

#include <absl/time/time.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/formats/exposition_line.h"
#include "silverback/formats/io/line_reader.h"
#include "silverback/formats/series.h"
#include "silverback/formats/text/date_text.h"
#include "silverback/formats/text/time_text.h"

namespace silverback::formats {

enum class FileFormat : uint8_t { kCsv, kJsonLines, kExposition, kInflux };

// What a NaN stands for in a file that does not give its bits.
enum class NanMeaning : uint8_t { kValue, kStale };

// Options that are not set are detected from the file.
struct ReadOptions {
  // Names the series of a CSV file that has one value column, and prefixes the names of several.
  std::string metric = {};
  std::optional<TimeUnit> time_unit = {};
  // CSV columns, by header or by number from 1.
  std::string time_column = {};
  std::vector<std::string> label_columns = {};
  std::vector<std::string> value_columns = {};
  std::vector<std::string> skipped_columns = {};
  std::string time_of_day_column = {};
  uint64_t header_line = 0;
  std::optional<DateOrder> date_order = {};
  std::optional<char> decimal_mark = {};
  // The zone of times that do not name one.
  std::optional<absl::TimeZone> time_zone = {};
  std::string encoding = {};
  std::optional<FileFormat> format = {};
  std::optional<ExpositionDialect> dialect = {};
  std::optional<NanMeaning> nan = {};
};

// A way in which valid input is not stored exactly as it was written.
enum class Adjustment : uint8_t {
  kTruncatedTime,
  kNoTime,
  kAmbiguousLocalTime,
  kNoValue,
  kRoundedInteger,
  kStringField,
  kExemplar,
  kNativeHistogram,
  kRebuiltHistogram,
  kCustomBounds,
  kNanAsStale,
  kNanAsValue,
  kWindows1252Line,
};

// Receives a file's samples.
class SampleSink {
 public:
  virtual ~SampleSink() = default;

  // Returns a number for the series, to pass to Add. On an error, the reader skips the series'
  // samples and calls ReportProblem.
  virtual StatusOr<uint32_t> Define(const Series& series) = 0;
  // An error ends the reading.
  virtual Status Add(uint32_t series, SampleSpan samples) = 0;
  // Like Add, with valid histograms. A sink that has no use for them counts them as skipped.
  virtual Status AddHistograms(uint32_t /*series*/, HistogramSpan histograms) {
    CountAdjustment(Adjustment::kNativeHistogram, histograms.size());
    return OkStatus();
  }
  // Reports input that was skipped; reading continues. The message starts with the file and line.
  virtual void ReportProblem(const std::string& message) = 0;
  // Reports the format and layout that were detected.
  virtual void ReportLayout(const std::string& /*description*/) {}

  void CountAdjustment(Adjustment adjustment, uint64_t count = 1) {
    adjustments_[static_cast<size_t>(adjustment)] += count;
  }
  // Returns a sentence for each kind of adjustment that occurred.
  std::vector<std::string> DescribeAdjustments() const;

 private:
  std::array<uint64_t, static_cast<size_t>(Adjustment::kWindows1252Line) + 1> adjustments_{};
};

// An error means that the rest of the file was not read.
Status ReadSampleFile(LineReader& lines, const ReadOptions& options, SampleSink& sink);

// The readers of the single formats. Each starts from the first line.
Status ReadCsv(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadJsonLines(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadExposition(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadInfluxLines(LineReader& lines, const ReadOptions& options, SampleSink& sink);
// True for a line that the exposition and Influx readers skip.
bool IsCommentOrBlank(std::string_view line);

// Returns the value to store, and counts it if it is a plain NaN. Any other value stays as it is.
double ResolveNan(double value, NanMeaning meaning, SampleSink& sink);

// Shortens and escapes a piece of input for use in a message.
std::string Snippet(std::string_view text);

}  // namespace silverback::formats
