#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "silverback/client/files/csv_rows.h"
#include "silverback/client/files/sample_file.h"

namespace silverback::client {

// What each column of a CSV file means.
struct CsvLayout {
  struct Column {
    size_t index;
    std::string name;
  };

  // Works it out from the header and the first rows.
  static StatusOr<CsvLayout> Detect(const std::string& file_name, const CsvRow& header,
                                    std::span<const CsvRow> rows, const ReadOptions& options);

  std::string Describe(const CsvRow& header) const;

  size_t width = 0;
  size_t time_column = 0;
  std::optional<TimeUnit> time_unit;  // Unset for ISO 8601.
  std::vector<Column> labels;         // One may be __name__, which then names every series.
  std::vector<Column> values;         // With the names of their metrics.
  std::vector<size_t> unnamed;
};

}  // namespace silverback::client
