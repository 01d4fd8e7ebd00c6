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

  // Works it out from the first rows, and from as many more as it takes to settle a doubt. A doubt
  // that stays is an error that names the flag for it. Leaves `lines` anywhere.
  static StatusOr<CsvLayout> Detect(LineReader& lines, const ReadOptions& options);

  std::string Describe() const;

  // Semicolons, or tabs and dates with dots, hint at a decimal comma.
  DecimalMarkSurvey NewSurvey() const {
    return {separator == ';' || (separator == '\t' && has_dotted_dates), separator == ','};
  }

  char separator = ',';
  std::vector<std::string> header;  // Empty if there is none.
  uint64_t first_data_line = 1;
  size_t width = 0;
  bool is_export = false;  // Our own.
  bool is_flux = false;    // InfluxDB's, where _measurement and _field name a series.

  size_t time_column = 0;
  std::optional<size_t> time_of_day_column;
  TimeKind time_kind = TimeKind::kNone;
  bool has_dotted_dates = false;
  TimeFormat time_format;
  std::optional<char> decimal_mark;  // Unset if no cell has shown it.
  std::vector<Column> labels;        // One may be __name__, which then names every series.
  std::vector<Column> values;        // With the names of their metrics.
  std::vector<Column> left_out;
  std::vector<size_t> unnamed;
};

}  // namespace silverback::formats
