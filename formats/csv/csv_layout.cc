#include "silverback/formats/csv/csv_layout.h"

#include <algorithm>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_preview.h"
#include "silverback/formats/text/local_number.h"

namespace silverback::formats {
namespace {

// True if the header lacks a cell for the first column, as when R writes row numbers.
bool HeaderLacksFirstColumn(PreviewRows rows) {
  return rows.size() > 1 && rows[0].cells.size() > 1 && rows[1][0] == "1" &&
         rows[1].cells.size() == rows[0].cells.size() + 1 && !rows[1].cells.back().empty() &&
         std::ranges::none_of(rows[0].cells, IsNumber);
}

// Determines the date order and the decimal mark. It reads past the preview for as long as either
// is ambiguous.
Status ResolveAmbiguities(LineReader& lines, const ReadOptions& options, CsvLayout& layout) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, layout.separator);
  DateOrderDetector dates;
  DecimalMarkDetector numbers = layout.NewDecimalMarkDetector();
  const auto dates_are_ambiguous = [&] {
    return !options.date_order && !dates.ambiguous_cell().empty() && !dates.order();
  };
  const auto numbers_are_ambiguous = [&] {
    return !options.decimal_mark && !numbers.ambiguous_cell().empty() && !numbers.mark();
  };
  CsvRow row;
  for (size_t count = 0; count < kPreviewRows || dates_are_ambiguous() || numbers_are_ambiguous();
       ++count) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) break;
    if (row.line < layout.first_data_line) continue;
    row.cells.resize(layout.width);
    if (!layout.time_format.unit) dates.Add(WithoutBlanks(row.cells[layout.time_column]));
    for (const CsvLayout::Column& column : layout.values)
      numbers.Add(WithoutBlanks(row.cells[column.index]));
  }
  if (dates_are_ambiguous()) {
    return Invalid(
        "{}: dates such as '{}' do not show which part is the day; give --date-order dmy, mdy or "
        "ymd",
        lines.name(), Snippet(dates.ambiguous_cell()));
  }
  if (numbers_are_ambiguous()) {
    return Invalid(
        "{}: numbers such as '{}' may have a decimal mark or a thousands separator; give --decimal "
        "point or comma",
        lines.name(), Snippet(numbers.ambiguous_cell()));
  }
  layout.time_format.order = options.date_order ? options.date_order : dates.order();
  layout.decimal_mark = options.decimal_mark ? options.decimal_mark : numbers.mark();
  return OkStatus();
}

}  // namespace

StatusOr<CsvLayout> CsvLayout::Detect(LineReader& lines, const ReadOptions& options) {
  CsvLayout layout;
  SB_ASSIGN_OR_RETURN(layout.separator, FindSeparator(lines, options));
  std::vector<PreviewRow> rows;
  SB_RETURN_IF_ERROR(ReadPreview(lines, layout.separator, kPreviewRows, rows));
  if (rows.empty()) return Invalid("{}: the file has no rows", lines.name());
  if (HeaderLacksFirstColumn(rows)) rows[0].cells.emplace(rows[0].cells.begin());
  const StatusOr<PreviewRows> data = FindHeaderAndTimes(rows, options, layout);
  SB_RETURN_IF_ERROR(WithContext(
      data.ok() ? FindColumns(*data, options, lines.name(), layout) : data.status(), lines.name()));
  SB_RETURN_IF_ERROR(ResolveAmbiguities(lines, options, layout));
  return layout;
}

std::string CsvLayout::Describe() const {
  const auto list = [](const std::vector<Column>& columns) {
    constexpr size_t kMaxShown = 6;
    std::string text;
    for (size_t i = 0; i < std::min(columns.size(), kMaxShown); ++i) {
      text += fmt::format("{}{}", i > 0 ? ", " : "", Snippet(columns[i].name));
    }
    if (columns.size() > kMaxShown) text += fmt::format(" and {} more", columns.size() - kMaxShown);
    return columns.empty() ? "none" : text;
  };
  const auto name_of = [&](size_t i) {
    return header.empty() || header[i].empty() ? fmt::format("column {}", i + 1)
                                               : Snippet(header[i]);
  };
  return fmt::format("CSV from line {}{}; times: {}{} ({}); values: {}{}; labels: {}{}",
                     first_data_line, header.empty() ? ", no header" : "", name_of(time_column),
                     time_of_day_column ? " and " + name_of(*time_of_day_column) : "",
                     time_format.Describe(), list(values),
                     decimal_mark == ',' ? " (decimal comma)" : "", list(labels),
                     left_out.empty() ? "" : "; left out: " + list(left_out));
}

}  // namespace silverback::formats
