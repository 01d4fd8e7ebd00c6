#include "silverback/client/files/csv_layout.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "silverback/client/files/value_text.h"

namespace silverback::client {
namespace {

constexpr std::string_view kNameColumn = "__name__";

bool IsOneOf(const std::string& header, std::initializer_list<std::string_view> names) {
  return std::ranges::count(names, absl::AsciiStrToLower(header)) > 0;
}

bool IsTime(std::string_view cell) { return ParseIsoTime(cell) || GuessTimeUnit(cell); }

// A number in a spelling that we do not read, such as 1,5. It must be reported, not made a label.
bool LooksNumeric(const std::string& cell) {
  return cell.find_first_not_of("0123456789+-., %'") == std::string::npos &&
         std::ranges::count(cell, '.') < 2;
}

// The majority decides, so that a bad cell among numbers does not turn them into labels.
bool HoldsText(std::span<const CsvRow> rows, size_t column) {
  size_t numbers = 0;
  size_t texts = 0;
  for (const CsvRow& row : rows) {
    if (column >= row.cells.size()) continue;
    const std::string& cell = row.cells[column];
    if (cell.empty() || IsOneOf(cell, {"null", "n/a", "na", "none", "-"})) continue;
    ++(ParseValue(cell) || LooksNumeric(cell) ? numbers : texts);
  }
  return texts > numbers;
}

size_t FindTimeColumn(const CsvRow& header, std::span<const CsvRow> rows) {
  for (const auto name : {"timestamp", "time", "datetime", "ts", "date"}) {
    for (size_t i = 0; i < header.cells.size(); ++i) {
      if (IsOneOf(header.cells[i], {name})) return i;
    }
  }
  if (rows.empty()) return 0;
  const auto& cells = rows[0].cells;
  const auto iso = std::ranges::find_if(cells, [](auto& c) { return ParseIsoTime(c).has_value(); });
  return iso == cells.end() ? 0 : std::min<size_t>(iso - cells.begin(), header.cells.size() - 1);
}

Status DetectTimes(std::span<const CsvRow> rows, const ReadOptions& options, CsvLayout& layout) {
  for (const CsvRow& row : rows) {
    if (layout.time_column >= row.cells.size() || !IsTime(row.cells[layout.time_column])) continue;
    layout.time_unit = GuessTimeUnit(row.cells[layout.time_column]);
    if (layout.time_unit && options.time_unit) layout.time_unit = options.time_unit;
    return OkStatus();
  }
  if (rows.empty()) return OkStatus();
  const auto& cells = rows[0].cells;
  return Invalid("column {} should hold times, as ISO 8601 or as Unix time, but starts with '{}'",
                 layout.time_column + 1,
                 layout.time_column < cells.size() ? Excerpt(cells[layout.time_column]) : "");
}

// As `export` writes it: the name, the other labels, the time and the value.
bool IsExportLayout(const CsvRow& header) {
  const auto& cells = header.cells;
  return cells.size() >= 3 && cells.front() == kNameColumn &&
         cells[cells.size() - 2] == "timestamp" && cells.back() == "value";
}

Status NameMetrics(const std::string& file_name, const ReadOptions& options, CsvLayout& layout) {
  if (std::ranges::count(layout.labels, kNameColumn, &CsvLayout::Column::name) > 0) {
    if (layout.values.size() > 1)
      return Invalid("with a __name__ column, only one may hold values");
    if (!options.metric.empty())
      return Invalid("it has a __name__ column, so --metric does not apply");
  } else if (layout.values.size() > 1) {
    for (CsvLayout::Column& column : layout.values) {
      if (!options.metric.empty()) column.name = options.metric + "_" + column.name;
    }
  } else if (std::string& name = layout.values[0].name; !options.metric.empty()) {
    name = options.metric;
  } else if (IsOneOf(name, {"value"}) && std::filesystem::is_regular_file(file_name)) {
    std::filesystem::path path(file_name);
    name = (path.extension() == ".gz" ? path.stem() : path).stem();
  }
  return OkStatus();
}

}  // namespace

StatusOr<CsvLayout> CsvLayout::Detect(const std::string& file_name, const CsvRow& header,
                                      std::span<const CsvRow> rows, const ReadOptions& options) {
  CsvLayout layout;
  layout.width = header.cells.size();
  const bool exported = IsExportLayout(header);
  layout.time_column = exported ? layout.width - 2 : FindTimeColumn(header, rows);
  if (IsTime(header.cells[layout.time_column])) {
    return Invalid("the first row must name the columns, such as: timestamp,value");
  }
  SB_RETURN_IF_ERROR(DetectTimes(rows, options, layout));

  std::set<std::string> names;
  for (size_t i = 0; i < layout.width; ++i) {
    if (i == layout.time_column) continue;
    std::string name(LabelOfCell(header.cells[i]));
    if (name.empty()) {
      layout.unnamed.push_back(i);
      continue;
    }
    const bool is_label =
        exported ? i < layout.time_column : !IsOneOf(name, {"value"}) && HoldsText(rows, i);
    if ((is_label || !exported) && !names.insert(name).second) {
      return Invalid("two columns are named '{}'", Excerpt(name));
    }
    (is_label ? layout.labels : layout.values).push_back({i, std::move(name)});
  }
  if (layout.values.empty()) return Invalid("no column holds numbers, apart from the times");
  SB_RETURN_IF_ERROR(NameMetrics(file_name, options, layout));
  return layout;
}

}  // namespace silverback::client
