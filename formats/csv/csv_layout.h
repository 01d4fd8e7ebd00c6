#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "silverback/formats/csv/csv_rows.h"
#include "silverback/formats/csv/time_column.h"
#include "silverback/formats/text/local_number.h"

namespace silverback::formats {

// How strongly a column's header suggests that its numbers identify things.
enum class IdentifierName : uint8_t { kNone, kLikely, kCertain };

// How a CSV file is written, and what each of its columns means.
struct CsvLayout {
  struct Column {
    size_t index;
    std::string name;
    bool is_declared = false;  // A flag gave its role.
    std::string unit = {};     // The unit in which its values are stored, if its cells name one.
  };
  // A column that may tell series apart although it is not a label.
  struct Suspect {
    size_t index;
    IdentifierName name;
    bool is_declared;
  };

  // Detects the layout from the first rows, and from as many more as it takes to resolve an
  // ambiguity. An ambiguity that remains is an error, which names the flag that resolves it. The
  // caller must rewind `lines` afterwards.
  static StatusOr<CsvLayout> Detect(LineReader& lines, const ReadOptions& options);

  // Returns the layout of a further table of InfluxDB's annotated CSV, given its header.
  StatusOr<CsvLayout> NextFluxTable(const CsvRow& row) const;

  std::string Describe() const;
  // Returns a flag for each of the columns, such as "--label rack --label 3".
  std::string Flags(std::string_view flag, const std::vector<size_t>& columns) const;

  std::string_view HeaderOf(size_t column) const {
    return header.empty() ? std::string_view() : header[column];
  }
  // True for the time column and for those that refine it.
  bool IsTime(size_t column) const;

  // Sets `key` to a text that is equal for rows with equal labels.
  void JoinLabels(const CsvRow& row, std::string& key) const {
    key.clear();
    // The byte 0xff is a safe separator, because UTF-8 never contains it.
    for (const Column& label : labels) (key += row.cells[label.index]) += '\xff';
  }

  // Semicolons, or tabs and dates with dots, hint at a decimal comma.
  DecimalMarkDetector NewDecimalMarkDetector() const {
    return {separator == ';' || (separator == '\t' && has_dotted_dates), separator == ','};
  }

  char separator = ',';
  std::vector<std::string> header;  // Empty if there is none.
  uint64_t first_data_line = 1;
  size_t width = 0;
  bool is_export = false;  // The file was written by `silverback export`.
  // The file is InfluxDB's annotated CSV, where _measurement and _field name a series.
  bool is_flux = false;

  size_t time_column = 0;
  TimeKind time_kind = TimeKind::kNone;
  bool has_dotted_dates = false;
  TimeFormat time_format;
  std::optional<char> decimal_mark;  // Unset if no cell has shown it.
  std::vector<Column> labels;        // One may be __name__, which then names every series.
  std::vector<Column> values;        // Each name is that of the column's metric.
  std::vector<Column> left_out;
  std::vector<size_t> unnamed;
  std::vector<Suspect> suspects;  // These must be watched after the preview.
  bool is_backwards = false;      // The newest row comes first.
};

// True for the header of any table of InfluxDB's annotated CSV.
template <typename Cells>
bool IsFluxHeader(const Cells& cells) {
  const auto has = [&](std::string_view name) { return std::ranges::count(cells, name) > 0; };
  return (has("result") && has("table")) || (has("_field") && has("_measurement"));
}

}  // namespace silverback::formats
