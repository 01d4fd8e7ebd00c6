// The syntax of CSV (RFC 4180), in both directions.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/client/files/line_reader.h"

namespace silverback::client {

struct CsvRow {
  uint64_t line = 0;               // Where it starts.
  std::vector<std::string> cells;  // Unquoted, or else without the blanks around them.
};

class CsvRowReader {
 public:
  explicit CsvRowReader(LineReader& lines) : lines_(lines) {}

  // Skips rows that have nothing in them. False at the end. The first row sets the separator: a
  // comma, semicolon or tab, whichever it has most of.
  StatusOr<bool> Next(CsvRow& row);

 private:
  Status Split(std::string_view text, CsvRow& row);
  // Takes a cell from after its opening quote, reading more lines if it has several.
  Status TakeQuoted(std::string_view& text, const CsvRow& row, std::string& cell);

  LineReader& lines_;
  char separator_ = 0;
};

// Appends a label as a cell. One that a spreadsheet would run as a formula gets a ' in front.
void AppendLabelCell(std::string& out, std::string_view label);
// Takes that ' away again.
std::string_view LabelOfCell(std::string_view cell);

}  // namespace silverback::client
