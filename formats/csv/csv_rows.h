// The syntax of CSV (RFC 4180), in both directions.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/formats/io/line_reader.h"

namespace silverback::formats {

struct CsvRow {
  uint64_t line = 0;                    // The line on which the row starts.
  std::vector<std::string_view> cells;  // Quotes are removed, and unquoted cells are trimmed.
};

class CsvRowReader {
 public:
  // If the separator is a space, consecutive spaces count as one.
  CsvRowReader(LineReader& lines, char separator) : lines_(lines), separator_(separator) {}

  // Reads the next row, and returns false at the end of the file. It skips empty rows, and a first
  // line that names the separator. The cells are valid until the next call.
  StatusOr<bool> Next(CsvRow& row);

 private:
  void SplitPlain(std::string_view text, CsvRow& row) const;
  Status SplitQuoted(std::string_view text, CsvRow& row);
  // Consumes a quoted cell, starting after its opening quote. It reads further lines if the cell
  // spans several.
  Status TakeQuoted(std::string_view& text, const CsvRow& row, std::string& cell);

  LineReader& lines_;
  const char separator_;
  std::vector<std::string> unquoted_;
};

// Returns the separator if the line is Excel's `sep=;` hint.
std::optional<char> SeparatorNamedBy(std::string_view line);

// Trims a cell that holds a number or a time, where even quoted blanks mean nothing.
std::string_view WithoutBlanks(std::string_view cell);

// Appends a label as a cell. A label that a spreadsheet would run as a formula gets a ' in front.
void AppendLabelCell(std::string& out, std::string_view label);
// Removes the ' that AppendLabelCell adds.
std::string_view LabelOfCell(std::string_view cell);

}  // namespace silverback::formats
