// The syntax of CSV (RFC 4180), in both directions.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/formats/io/line_reader.h"

namespace silverback::formats {

struct CsvRow {
  uint64_t line = 0;                    // Where it starts.
  std::vector<std::string_view> cells;  // Unquoted, or else without the blanks around them.
};

class CsvRowReader {
 public:
  // Where the separator is a space, several count as one.
  CsvRowReader(LineReader& lines, char separator) : lines_(lines), separator_(separator) {}

  // Skips rows that have nothing in them, and a first line that names the separator. False at the
  // end. The cells are valid until the next call.
  StatusOr<bool> Next(CsvRow& row);

 private:
  void SplitPlain(std::string_view text, CsvRow& row) const;
  Status SplitQuoted(std::string_view text, CsvRow& row);
  // Takes a cell from after its opening quote, reading more lines if it has several.
  Status TakeQuoted(std::string_view& text, const CsvRow& row, std::string& cell);

  LineReader& lines_;
  const char separator_;
  std::vector<std::string> unquoted_;
};

// If the line is Excel's `sep=;`.
std::optional<char> SeparatorNamedBy(std::string_view line);

// For a number or a time, which blanks inside its quotes do not change.
std::string_view WithoutBlanks(std::string_view cell);

// Appends a label as a cell. One that a spreadsheet would run as a formula gets a ' in front.
void AppendLabelCell(std::string& out, std::string_view label);
// Takes that ' away again.
std::string_view LabelOfCell(std::string_view cell);

}  // namespace silverback::formats
