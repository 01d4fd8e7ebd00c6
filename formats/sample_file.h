// Reads the samples of a file in any format that we know. docs/files.md describes them.
#pragma once

#include <absl/time/time.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/formats/io/line_reader.h"
#include "silverback/formats/series.h"
#include "silverback/formats/text/date_text.h"
#include "silverback/formats/text/time_text.h"

namespace silverback::formats {

enum class FileFormat : uint8_t { kCsv, kJsonLines, kExposition, kInflux };

// What is unset is told from the file.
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
  // Of times that name none.
  std::optional<absl::TimeZone> time_zone = {};
  std::string encoding = {};
  std::optional<FileFormat> format = {};
};

// Something that is not stored just as it was written, though it is no fault of the file.
enum class Adjustment : uint8_t {
  kTruncatedTime,
  kNoTime,
  kUnclearLocalTime,
  kNoValue,
  kRoundedInteger,
  kStringField,
  kExemplar,
  kWesternLine,
};

// Where a file's samples go.
class SampleSink {
 public:
  virtual ~SampleSink() = default;

  // A number for the series, to pass to Add. An error makes its samples a problem of the file.
  virtual StatusOr<uint32_t> Define(const Series& series) = 0;
  // An error ends the reading.
  virtual Status Add(uint32_t series, SampleSpan samples) = 0;
  // Something was skipped, and the reading goes on. The message starts with file and line.
  virtual void NoteProblem(const std::string& message) = 0;
  // How the file was understood.
  virtual void NoteLayout(const std::string& /*description*/) {}

  void Note(Adjustment adjustment, uint64_t count = 1) {
    adjustments_[static_cast<size_t>(adjustment)] += count;
  }
  // A sentence for each kind that there was.
  std::vector<std::string> DescribeAdjustments() const;

 private:
  std::array<uint64_t, static_cast<size_t>(Adjustment::kWesternLine) + 1> adjustments_{};
};

// An error means that the rest of the file was not read.
Status ReadSampleFile(LineReader& lines, const ReadOptions& options, SampleSink& sink);

// The formats. Each starts from the first line.
Status ReadCsv(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadJsonLines(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadExposition(LineReader& lines, const ReadOptions& options, SampleSink& sink);
Status ReadInfluxLines(LineReader& lines, const ReadOptions& options, SampleSink& sink);
// For the last two: a blank line or a comment.
bool IsRemark(std::string_view line);

// A piece of a file, made short and printable for a message.
std::string Snippet(std::string_view text);

}  // namespace silverback::formats
