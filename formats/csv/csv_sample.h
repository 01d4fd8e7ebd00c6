// The first rows of a table, and what they tell.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "silverback/formats/csv/csv_layout.h"

namespace silverback::formats {

inline constexpr size_t kSampleRows = 1000;
inline constexpr size_t kMaxTitleRows = 100;

struct SampleRow {
  const std::string& operator[](size_t column) const {
    static const std::string kEmpty;
    return column < cells.size() ? cells[column] : kEmpty;
  }

  uint64_t line;
  std::vector<std::string> cells;
  std::vector<std::string> untrimmed;  // Only of the first row.
};
using SampleRows = std::span<const SampleRow>;

// After an error, `rows` has those before it.
Status ReadSample(LineReader& lines, char separator, size_t most, std::vector<SampleRow>& rows);

// The one that a `sep=` line names, or else the one that sets a time apart in the most rows.
StatusOr<char> FindSeparator(LineReader& lines, const ReadOptions& options);

// Finds the header and the time column, and returns the rows of data.
StatusOr<SampleRows> FindFrame(SampleRows rows, const ReadOptions& options, CsvLayout& layout);

// Then sorts the other columns into labels and values, and names the metrics.
Status FindColumns(SampleRows data, const ReadOptions& options, const std::string& file_name,
                   CsvLayout& layout);

}  // namespace silverback::formats
