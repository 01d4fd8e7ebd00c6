#include "silverback/formats/csv/csv_layout.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <algorithm>

#include "silverback/formats/csv/csv_calendar.h"
#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_identifiers.h"
#include "silverback/formats/csv/csv_preview.h"
#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/quantity_text.h"

namespace silverback::formats {
namespace {

// True if the header lacks a cell for the first column, as when R writes row numbers.
bool HeaderLacksFirstColumn(PreviewRows rows) {
  return rows.size() > 1 && rows[0].cells.size() > 1 && rows[1][0] == "1" &&
         rows[1].cells.size() == rows[0].cells.size() + 1 && !rows[1].cells.back().empty() &&
         std::ranges::none_of(rows[0].cells, IsNumber);
}

// Where spaces separate the cells, the # before a header would count as a column.
void DropLoneCommentMarks(std::vector<PreviewRow>& rows) {
  for (size_t i = std::min(rows.size() - 1, kMaxTitleRows); i-- > 0;) {
    std::vector<std::string>& cells = rows[i].cells;
    if (cells.size() == rows[i + 1].cells.size() + 1 && cells[0] == "#" &&
        std::ranges::none_of(cells, IsNumber))
      cells.erase(cells.begin());
  }
}

// Each table of an annotated CSV has a layout of its own, so only the first is previewed.
void DropFurtherFluxTables(std::vector<PreviewRow>& rows) {
  const auto is_header = [](const PreviewRow& row) { return IsFluxHeader(row.cells); };
  const auto first = std::ranges::find_if(rows, is_header);
  if (first == rows.end() || std::ranges::count(first->cells, "_value") == 0) return;
  rows.erase(std::find_if(first + 1, rows.end(), is_header), rows.end());
}

// Takes from a list such as `--time-column year,month` all columns but the first.
std::vector<std::string> TakeFurtherTimeColumns(PreviewRows rows, ReadOptions& options) {
  for (const PreviewRow& row : rows.first(std::min(rows.size(), kMaxTitleRows))) {
    for (size_t i = 0; i < row.cells.size(); ++i) {
      if (NamesColumn(options.time_column, row[i], i)) return {};
    }
  }
  std::vector<std::string> names = absl::StrSplit(options.time_column, ',');
  for (std::string& name : names) absl::StripAsciiWhitespace(&name);
  options.time_column = names[0];
  names.erase(names.begin());
  return names;
}

// Takes the zone from the headers of the time's columns, unless the times have their own.
Status FindZone(PreviewRows data, const ReadOptions& options, CsvLayout& layout) {
  TimeFormat& format = layout.time_format;
  format.zone = options.time_zone.value_or(absl::UTCTimeZone());
  if (options.time_zone || (format.unit && format.unit != TimeUnit::kSpreadsheetDays))
    return OkStatus();
  for (const PreviewRow& row : data) {
    const std::optional<DateText> date = ParseDate(row[layout.time_column]);
    if (!date) continue;
    const std::optional<TimeOfDay> time =
        format.time_of_day_column ? ParseTimeOfDay(row[*format.time_of_day_column]) : date->time;
    if (time && time->offset_minutes) return OkStatus();
    break;
  }
  for (size_t i = 0; i < layout.header.size() && !data.empty(); ++i) {
    if (!layout.IsTime(i) || format.zone != absl::UTCTimeZone()) continue;
    SB_ASSIGN_OR_RETURN(format.zone, ZoneOfHeader(layout.header[i]));
  }
  return OkStatus();
}

// Finds what the preview alone shows, and returns its rows of data.
StatusOr<PreviewRows> FindRoles(PreviewRows rows, ReadOptions options, const std::string& file_name,
                                CsvLayout& layout) {
  const std::vector<std::string> parts = TakeFurtherTimeColumns(rows, options);
  SB_ASSIGN_OR_RETURN(const PreviewRows data, FindHeaderAndTimes(rows, options, layout));
  SB_RETURN_IF_ERROR(FindTimeParts(data, parts, options, layout));
  SB_RETURN_IF_ERROR(FindColumns(data, options, file_name, layout));
  SB_RETURN_IF_ERROR(FindZone(data, options, layout));
  return data;
}

// Determines the date order and the decimal mark. It reads past the preview for as long as either
// is ambiguous.
Status ResolveAmbiguities(LineReader& lines, const ReadOptions& options, CsvLayout& layout) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, layout.separator);
  const std::optional<DateOrder> given_order =
      !options.date_order && IsPerfmonHeader(layout.HeaderOf(layout.time_column))
          ? DateOrder::kMonthFirst
          : options.date_order;
  DateOrderDetector dates;
  DecimalMarkDetector numbers = layout.NewDecimalMarkDetector();
  const auto dates_are_ambiguous = [&] {
    return !given_order && !dates.ambiguous_cell().empty() && !dates.order();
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
    if (layout.is_flux && IsFluxHeader(row.cells)) break;
    row.cells.resize(layout.width);
    if (!layout.time_format.unit) dates.Add(WithoutBlanks(row.cells[layout.time_column]));
    for (const CsvLayout::Column& column : layout.values) {
      const std::string_view cell = WithoutBlanks(row.cells[column.index]);
      const std::optional<Quantity> quantity =
          column.is_declared ? SplitQuantity(cell) : std::nullopt;
      numbers.Add(quantity ? std::string_view(quantity->number) : cell);
    }
  }
  if (dates_are_ambiguous()) {
    return Invalid("{}: dates such as '{}' do not show which part is the day; give --date-order {}",
                   lines.name(), Snippet(dates.ambiguous_cell()),
                   dates.has_short_years() ? "dmy, mdy or ymd" : "dmy or mdy");
  }
  if (numbers_are_ambiguous()) {
    return Invalid(
        "{}: numbers such as '{}' may have a decimal mark or a thousands separator; give --decimal "
        "point or comma",
        lines.name(), Snippet(numbers.ambiguous_cell()));
  }
  layout.time_format.order = given_order ? given_order : dates.order();
  layout.decimal_mark = options.decimal_mark ? options.decimal_mark : numbers.mark();
  return OkStatus();
}

}  // namespace

StatusOr<CsvLayout> CsvLayout::Detect(LineReader& lines, const ReadOptions& options) {
  SB_ASSIGN_OR_RETURN(const char separator, FindSeparator(lines, options));
  std::vector<PreviewRow> rows;
  SB_ASSIGN_OR_RETURN(const bool is_whole, ReadPreview(lines, separator, kPreviewRows, rows));
  if (rows.empty()) return Invalid("{}: the file has no rows", lines.name());
  if (HeaderLacksFirstColumn(rows)) rows[0].cells.emplace(rows[0].cells.begin());
  if (separator == ' ') DropLoneCommentMarks(rows);
  DropFurtherFluxTables(rows);
  // Each round turns at least one more column into a label.
  for (ReadOptions amended = options;;) {
    CsvLayout layout;
    layout.separator = separator;
    const StatusOr<PreviewRows> data = FindRoles(rows, amended, lines.name(), layout);
    SB_RETURN_IF_ERROR(WithContext(data.status(), lines.name()));
    SB_RETURN_IF_ERROR(ResolveAmbiguities(lines, amended, layout));
    SB_ASSIGN_OR_RETURN(const std::vector<size_t> identifiers,
                        FindIdentifiers(lines, *data, is_whole, amended, layout));
    if (identifiers.empty()) return layout;
    for (const size_t column : identifiers)
      amended.label_columns.push_back(std::to_string(column + 1));
  }
}

StatusOr<CsvLayout> CsvLayout::NextFluxTable(const CsvRow& row) const {
  if (time_format.time_of_day_column || !time_format.parts.empty())
    return Invalid("a table with other columns starts here, so the time must be in one column");
  CsvLayout next = *this;
  next.header.assign(row.cells.begin(), row.cells.end());
  next.width = next.header.size();
  next.first_data_line = row.line + 1;
  next.labels = next.values = next.left_out = {};
  for (const std::string_view name :
       {HeaderOf(time_column), {"_value"}, {"_field"}, {"_measurement"}}) {
    if (std::ranges::count(next.header, name) == 0)
      return Invalid("a table without the column '{}' starts here", Snippet(name));
  }
  next.time_column = std::ranges::find(next.header, header[time_column]) - next.header.begin();
  // A flag means the same column in every table, wherever it stands, and only if it is there.
  ReadOptions by_name;
  const auto declare = [&](const std::vector<Column>& columns, std::vector<std::string>& names) {
    for (const Column& column : columns) {
      if (column.is_declared && std::ranges::count(next.header, header[column.index]) > 0)
        names.push_back(header[column.index]);
    }
  };
  declare(labels, by_name.label_columns);
  declare(values, by_name.value_columns);
  declare(left_out, by_name.skipped_columns);
  SB_RETURN_IF_ERROR(FindColumns({}, by_name, "", next));
  return next;
}

bool CsvLayout::IsTime(size_t column) const {
  return column == time_column || column == time_format.time_of_day_column ||
         std::ranges::count(time_format.parts, column, &TimePartColumn::index) > 0;
}

std::string CsvLayout::Flags(std::string_view flag, const std::vector<size_t>& columns) const {
  std::string flags;
  for (const size_t column : columns) {
    // A header serves only if it is unique, and needs no quotes in a shell.
    const std::string name(HeaderOf(column));
    const bool serves =
        absl::ascii_isalpha(name[0]) &&
        std::ranges::all_of(name, [](char c) { return absl::ascii_isalnum(c) || c == '_'; }) &&
        std::ranges::count(header, Lowercase(name), Lowercase) == 1;
    flags += fmt::format("{}{} {}", flags.empty() ? "" : " ", flag,
                         serves ? name : std::to_string(column + 1));
  }
  return flags;
}

std::string CsvLayout::Describe() const {
  const auto list = [](const std::vector<Column>& columns) {
    constexpr size_t kMaxShown = 6;
    std::string text;
    for (size_t i = 0; i < std::min(columns.size(), kMaxShown); ++i) {
      text += fmt::format("{}{}", i > 0 ? ", " : "", Snippet(columns[i].name));
      if (!columns[i].unit.empty()) text += " in " + Snippet(columns[i].unit);
    }
    if (columns.size() > kMaxShown) text += fmt::format(" and {} more", columns.size() - kMaxShown);
    return columns.empty() ? "none" : text;
  };
  const auto name_of = [&](size_t i) {
    return header.empty() || header[i].empty() ? fmt::format("column {}", i + 1)
                                               : Snippet(header[i]);
  };
  std::string times = name_of(time_column);
  for (const TimePartColumn& column : time_format.parts) times += " and " + name_of(column.index);
  if (time_format.time_of_day_column) times += " and " + name_of(*time_format.time_of_day_column);
  return fmt::format("CSV from line {}{}; times: {} ({}); values: {}{}; labels: {}{}",
                     first_data_line, header.empty() ? ", no header" : "", times,
                     time_format.Describe(), list(values),
                     decimal_mark == ',' ? " (decimal comma)" : "", list(labels),
                     left_out.empty() ? "" : "; left out: " + list(left_out));
}

}  // namespace silverback::formats
