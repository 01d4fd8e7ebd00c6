// The preview of a table: its first rows, from which its layout is detected.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "silverback/formats/csv/csv_layout.h"

namespace silverback::formats {

inline constexpr size_t kPreviewRows = 1000;
inline constexpr size_t kMaxTitleRows = 100;

struct PreviewRow {
  const std::string& operator[](size_t column) const {
    static const std::string kEmpty;
    return column < cells.size() ? cells[column] : kEmpty;
  }

  uint64_t line;
  std::vector<std::string> cells;
  std::vector<std::string> untrimmed;  // This is set only in the first row.
};
using PreviewRows = std::span<const PreviewRow>;

// Reads up to `max_rows` rows from the start of the file. Returns true if it met the end. After
// an error, `rows` has the rows before it.
StatusOr<bool> ReadPreview(LineReader& lines, char separator, size_t max_rows,
                           std::vector<PreviewRow>& rows);

// Returns the separator that a `sep=` line names, or else the one that splits off a time in the
// most rows.
StatusOr<char> FindSeparator(LineReader& lines, const ReadOptions& options);

// Finds the header and the time column, and returns the rows of data.
StatusOr<PreviewRows> FindHeaderAndTimes(PreviewRows rows, const ReadOptions& options,
                                         CsvLayout& layout);

// Classifies the remaining columns as labels or values, and names the metrics. Call it after
// FindHeaderAndTimes and FindTimeParts.
Status FindColumns(PreviewRows data, const ReadOptions& options, const std::string& file_name,
                   CsvLayout& layout);

}  // namespace silverback::formats
