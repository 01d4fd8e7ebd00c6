// Reads the samples of a file in any format that we know. docs/commands.md describes them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/client/files/line_reader.h"
#include "silverback/client/files/time_text.h"
#include "silverback/client/series.h"
#include "silverback/codecs/samples.h"

namespace silverback::client {

struct ReadOptions {
  // Names the series of a CSV file that has one value column, and prefixes the names of several.
  std::string metric;
  // Of a CSV file's numeric times. If unset, their size tells.
  std::optional<TimeUnit> time_unit;
  // Headers of CSV columns, where their content would tell otherwise.
  std::string time_column;
  std::vector<std::string> label_columns;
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
  // A time was finer than a millisecond, and was rounded down.
  virtual void NoteTruncatedTime() {}
  // How the columns of a CSV file were understood.
  virtual void NoteLayout(const std::string& /*description*/) {}
};

// Tells the format from the content. An error means that the rest of the file was not read.
Status ReadSampleFile(LineReader& lines, const ReadOptions& options, SampleSink& sink);

// The formats.
Status ReadJsonLines(LineReader& lines, SampleSink& sink);
Status ReadCsv(LineReader& lines, const ReadOptions& options, SampleSink& sink);

// A piece of a file, made short and printable for a message.
std::string Excerpt(std::string_view text);

}  // namespace silverback::client
