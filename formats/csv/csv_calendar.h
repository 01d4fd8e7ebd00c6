// Finds times that are periods such as months, or that lie in several columns.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/formats/csv/csv_preview.h"

namespace silverback::formats {

// True for headers such as "Year", "report_month" and "TIME_PERIOD".
bool IsPeriodName(std::string_view header);
// True for headers such as "Hour", "hr" and "Hour Ending".
bool IsHourName(std::string_view header);

struct PeriodColumn {
  size_t index;
  PeriodUnit unit;
  size_t rows;  // How many of its cells are periods.
};

// Returns the column with the finest periods. A number counts as a period only if its header or
// --time-column says so.
std::optional<PeriodColumn> FindPeriodColumn(PreviewRows rows, size_t width,
                                             const ReadOptions& options);

// Finds the columns that refine the time column, such as month, day and hour beside a year. If
// `given` is not empty, it names all of them, from the largest to the smallest.
Status FindTimeParts(PreviewRows data, std::span<const std::string> given,
                     const ReadOptions& options, CsvLayout& layout);

}  // namespace silverback::formats
