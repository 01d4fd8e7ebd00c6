#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "silverback/formats/csv/csv_rows.h"
#include "silverback/formats/csv/time_column.h"
#include "silverback/formats/text/local_number.h"

namespace silverback::formats {

// How a CSV file is written, and what each of its columns means.
struct CsvLayout {
  struct Column {
    size_t index;
    std::string name;
  };

  // Detects the layout from the first rows, and from as many more as it takes to resolve an
  // ambiguity. An ambiguity that remains is an error, which names the flag that resolves it. The
  // caller must rewind `lines` afterwards.
  static StatusOr<CsvLayout> Detect(LineReader& lines, const ReadOptions& options);

  std::string Describe() const;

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
  std::optional<size_t> time_of_day_column;
  TimeKind time_kind = TimeKind::kNone;
  bool has_dotted_dates = false;
  TimeFormat time_format;
  std::optional<char> decimal_mark;  // Unset if no cell has shown it.
  std::vector<Column> labels;        // One may be __name__, which then names every series.
  std::vector<Column> values;        // Each name is that of the column's metric.
  std::vector<Column> left_out;
  std::vector<size_t> unnamed;
};

}  // namespace silverback::formats
