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

bool IsTimeName(const std::string& header) {
  return IsOneOf(header, {"timestamp", "time", "datetime", "ts", "date", "epoch"});
}

bool IsTime(std::string_view cell, const ReadOptions& options) {
  return ParseIsoTime(cell) || GuessTimeUnit(cell) ||
         (options.time_unit && ParseUnixTime(cell, *options.time_unit));
}

// A number in a spelling that we do not read, such as 1,5. It must be reported, not made a label.
bool LooksNumeric(const std::string& cell) {
  return cell.find_first_not_of("0123456789+-., %'") == std::string::npos &&
         std::ranges::count(cell, '.') < 2;
}

// The column's cells that say something.
std::vector<std::string> CellsOf(std::span<const CsvRow> rows, size_t column) {
  std::vector<std::string> cells;
  for (const CsvRow& row : rows) {
    if (column < row.cells.size() &&
        !IsOneOf(row.cells[column], {"", "null", "n/a", "#n/a", "na", "none", "-"})) {
      cells.push_back(row.cells[column]);
    }
  }
  return cells;
}

// One number is enough to say no: a bad cell is then reported, where a label would hide it.
bool HoldsText(std::span<const std::string> cells) {
  return !cells.empty() && std::ranges::none_of(cells, [](const std::string& cell) {
    return ParseValue(cell) || LooksNumeric(cell);
  });
}

Status FindTimeColumn(const CsvRow& header, std::span<const CsvRow> rows,
                      const ReadOptions& options, CsvLayout& layout) {
  // The best has a time's name, then times of day in ISO 8601; the first column is the last resort.
  int best = 0;
  for (size_t i = 0; i < header.cells.size(); ++i) {
    const std::string& name = header.cells[i];
    if (!options.time_column.empty() && name != options.time_column) continue;
    const std::vector<std::string> cells = CellsOf(rows, i);
    const auto time =
        std::ranges::find_if(cells, [&](auto& cell) { return IsTime(cell, options); });
    if (time == cells.end() && !rows.empty()) continue;
    const bool iso = time == cells.end() || ParseIsoTime(*time);
    const bool named = IsTimeName(name) || !options.time_column.empty();
    const int merit = (named ? 4 : 0) + (iso ? 2 : 0) + (i == 0 ? 1 : 0);
    const bool only_a_date = iso && time != cells.end() && time->find(':') == std::string::npos;
    if (const int score = only_a_date ? std::min(merit, 3) : merit; score > best) {
      best = score;
      layout.time_column = i;
      layout.time_unit = iso                 ? std::nullopt
                         : options.time_unit ? options.time_unit
                                             : GuessTimeUnit(*time);
    }
  }
  if (best > 0) return OkStatus();
  return Invalid(
      "found no column of times in ISO 8601 or Unix time; name it with --time-column, and give "
      "--time-unit if its numbers have under nine digits");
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
  if (std::ranges::any_of(header.cells, [](auto& cell) { return IsTime(cell, {}); })) {
    return Invalid("the first row must name the columns, such as: timestamp,value");
  }
  for (const std::string& name : options.label_columns) {
    if (std::ranges::count(header.cells, name) == 0)
      return Invalid("there is no column '{}'", name);
  }
  if (exported) {
    layout.time_column = layout.width - 2;
    const std::vector<std::string> times = CellsOf(rows, layout.time_column);
    if (!times.empty() && !ParseIsoTime(times[0])) {
      layout.time_unit = options.time_unit ? options.time_unit : GuessTimeUnit(times[0]);
    }
  } else {
    SB_RETURN_IF_ERROR(FindTimeColumn(header, rows, options, layout));
  }

  std::set<std::string> names;
  for (size_t i = 0; i < layout.width; ++i) {
    if (i == layout.time_column) continue;
    std::string name(LabelOfCell(header.cells[i]));
    if (name.empty()) {
      layout.unnamed.push_back(i);
      continue;
    }
    const std::vector<std::string> cells = CellsOf(rows, i);
    const bool declared =
        exported ? i < layout.time_column : std::ranges::count(options.label_columns, name) > 0;
    const bool has_times =
        !cells.empty() && (ParseIsoTime(cells[0]) || (IsTimeName(name) && HoldsText(cells)));
    if (has_times && !declared) {
      return Invalid("'{}' looks like a second column of times; remove it, or give --label {}",
                     Excerpt(name), Excerpt(name));
    }
    const bool is_label = declared || (!IsOneOf(name, {"value"}) && HoldsText(cells));
    if ((is_label || !exported) && !names.insert(name).second) {
      return Invalid("two columns are named '{}'", Excerpt(name));
    }
    (is_label ? layout.labels : layout.values).push_back({i, std::move(name)});
  }
  if (layout.values.empty()) return Invalid("no column holds numbers, apart from the times");
  SB_RETURN_IF_ERROR(NameMetrics(file_name, options, layout));
  return layout;
}

std::string CsvLayout::Describe(const CsvRow& header) const {
  const auto list = [](const std::vector<Column>& columns) {
    constexpr size_t kMostShown = 6;
    std::string text;
    for (size_t i = 0; i < std::min(columns.size(), kMostShown); ++i) {
      text += fmt::format("{}{}", i > 0 ? ", " : "", Excerpt(columns[i].name));
    }
    if (columns.size() > kMostShown)
      text += fmt::format(" and {} more", columns.size() - kMostShown);
    return columns.empty() ? "none" : text;
  };
  constexpr std::string_view kUnits[] = {"seconds", "milliseconds", "microseconds", "nanoseconds"};
  return fmt::format("times: {} ({}); values: {}; labels: {}", Excerpt(header.cells[time_column]),
                     time_unit ? kUnits[static_cast<size_t>(*time_unit) / 3] : "ISO 8601",
                     list(values), list(labels));
}

}  // namespace silverback::client
