#include <algorithm>
#include <filesystem>
#include <set>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_preview.h"

namespace silverback::formats {
namespace {

constexpr std::string_view kNameColumn = "__name__";

enum class ColumnRole : uint8_t { kLabel, kValue, kTimeOfDay, kLeftOut, kUnnamed };

class ColumnClassifier {
 public:
  ColumnClassifier(PreviewRows data, const ReadOptions& options, CsvLayout& layout)
      : data_(data), options_(options), layout_(layout) {
    for (const std::string& given : options.label_columns)
      declared_.emplace_back(given, ColumnRole::kLabel);
    for (const std::string& given : options.value_columns)
      declared_.emplace_back(given, ColumnRole::kValue);
    for (const std::string& given : options.skipped_columns)
      declared_.emplace_back(given, ColumnRole::kLeftOut);
    if (!options.time_of_day_column.empty())
      declared_.emplace_back(options.time_of_day_column, ColumnRole::kTimeOfDay);
  }

  Status Classify() {
    std::set<std::string> names;
    for (size_t i = 0; i < layout_.width; ++i) {
      if (i == layout_.time_column) continue;
      std::string name = layout_.header.empty() ? "" : std::string(LabelOfCell(layout_.header[i]));
      if (Lowercase(name) == kNameColumn && (!layout_.is_export || i == 0)) name = kNameColumn;
      SB_ASSIGN_OR_RETURN(const ColumnRole role, RoleOf(i, name));
      if (name.empty()) name = fmt::format("column_{}", i + 1);
      if (role == ColumnRole::kTimeOfDay) layout_.time_of_day_column = i;
      if (role == ColumnRole::kUnnamed) layout_.unnamed.push_back(i);
      if (role == ColumnRole::kLeftOut) layout_.left_out.push_back({i, name});
      if (role > ColumnRole::kValue) continue;
      const bool is_label = role == ColumnRole::kLabel;
      if ((is_label || !layout_.is_export) && !names.insert(name).second)
        return Invalid("two columns are named '{}'; leave one out with --skip {}", Snippet(name),
                       i + 1);
      (is_label ? layout_.labels : layout_.values).push_back({i, std::move(name)});
    }
    if (!declared_.empty())
      return Invalid("it has no column '{}', apart from the times", declared_[0].first);
    return layout_.values.empty()
               ? Invalid("no column holds numbers, apart from the times; name one with --value")
               : OkStatus();
  }

  Status NameMetrics(const std::string& file_name) {
    std::vector<CsvLayout::Column>& values = layout_.values;
    if (std::ranges::count(layout_.labels, kNameColumn, &CsvLayout::Column::name) > 0) {
      if (values.size() > 1) return Invalid("with a __name__ column, only one may hold values");
      return options_.metric.empty()
                 ? OkStatus()
                 : Invalid("it has a __name__ column, so --metric does not apply");
    }
    std::string metric = options_.metric;
    if (metric.empty() &&
        (layout_.header.empty() || (values.size() == 1 && Lowercase(values[0].name) == "value"))) {
      const std::filesystem::path path(file_name);
      const bool is_compressed = IsOneOf(path.extension().string(), {".gz", ".zst"});
      metric = std::filesystem::is_regular_file(path) ? (is_compressed ? path.stem() : path).stem()
                                                      : "value";
    }
    for (CsvLayout::Column& column : values) {
      if (!metric.empty()) column.name = values.size() == 1 ? metric : metric + "_" + column.name;
    }
    return OkStatus();
  }

 private:
  // Returns the column's cells, without empty cells, null markers and repeats of the header.
  std::vector<std::string> CellsOf(size_t column) const {
    std::vector<std::string> cells;
    for (const PreviewRow& row : data_) {
      if (!row[column].empty() && !IsNullMarker(row[column])) cells.push_back(row[column]);
    }
    if (!layout_.header.empty()) std::erase(cells, layout_.header[column]);
    return cells;
  }

  std::optional<ColumnRole> TakeDeclared(size_t column, const std::string& name) {
    const auto found = std::ranges::find_if(declared_, [&](const auto& entry) {
      return Lowercase(entry.first) == Lowercase(name) || entry.first == std::to_string(column + 1);
    });
    if (found == declared_.end()) return std::nullopt;
    const ColumnRole role = found->second;
    declared_.erase(found);
    return role;
  }

  StatusOr<ColumnRole> RoleOf(size_t column, const std::string& name) {
    using enum ColumnRole;
    if (const std::optional<ColumnRole> declared = TakeDeclared(column, name)) return *declared;
    if (layout_.is_export) return column < layout_.time_column ? kLabel : kValue;
    if (name == kNameColumn) return kLabel;
    if (layout_.is_flux) {
      if (IsOneOf(name, {"", "result", "table", "_start", "_stop"})) return kLeftOut;
      return name == "_value" ? kValue : kLabel;
    }
    const std::vector<std::string> cells = CellsOf(column);
    if (!cells.empty()) {
      SB_ASSIGN_OR_RETURN(const std::optional<ColumnRole> role, RoleAsTime(column, name, cells[0]));
      if (role) return *role;
    }
    if (HoldsNumbersWithUnits(cells)) {
      return Invalid(
          "column {0} has numbers with a unit, such as '{1}'; save them plain (in Grafana, without "
          "\"Formatted data\"), or give --skip {0} or --label {0}",
          column + 1, Snippet(cells[0]));
    }
    // A column in which under a quarter of the cells are numbers is a label. Any other is a value
    // column, so that its bad cells are reported and not hidden in a label.
    const auto numbers = static_cast<size_t>(std::ranges::count_if(cells, LooksNumeric));
    if (Lowercase(name) != "value" && numbers * 4 < cells.size()) return kLabel;
    return name.empty() && !layout_.header.empty() ? kUnnamed : kValue;
  }

  // Returns the role of a column that holds a further time, or nullopt if it holds none. Such a
  // column must not become a label, which would make a series of each row.
  StatusOr<std::optional<ColumnRole>> RoleAsTime(size_t column, const std::string& name,
                                                 const std::string& cell) const {
    const TimeKind kind = KindOfTime(cell, {});
    const bool is_named =
        IsTimeName(name) || IsOneOf(name, {"hour", "time of day", "local time", "uhrzeit", "heure",
                                           "hora", "ora", "tijd", "tid"});
    const bool lacks_hour = layout_.time_kind == TimeKind::kDate && !layout_.time_of_day_column &&
                            options_.time_of_day_column.empty();
    if (ParseTimeOfDay(cell)) {
      const bool may_be_midnight =
          layout_.time_kind == TimeKind::kDateAndTime && !layout_.time_of_day_column;
      if ((lacks_hour && name.empty()) || (is_named && (lacks_hour || may_be_midnight)))
        return ColumnRole::kTimeOfDay;
      if (!lacks_hour) return ColumnRole::kLeftOut;
      return Invalid(
          "column {0}, with '{1}', may or may not be the time of day; give --time-of-day {0} or "
          "--skip {0}",
          column + 1, Snippet(cell));
    }
    if (kind == TimeKind::kDateAndTime || (is_named && kind != TimeKind::kNone))
      return ColumnRole::kLeftOut;
    if (lacks_hour && is_named && name.size() > 3 &&
        cell.find_first_not_of("0123456789") == std::string::npos) {
      return Invalid(
          "column {0}, with '{1}', seems to be a time of day without a colon; write it as 09:30, "
          "or give --value {0} or --skip {0}",
          column + 1, Snippet(cell));
    }
    return std::nullopt;
  }

  // True if the column holds measurements with units, and not a few fixed words such as "200 OK".
  static bool HoldsNumbersWithUnits(const std::vector<std::string>& cells) {
    if (static_cast<size_t>(std::ranges::count_if(cells, IsNumberWithUnit)) * 2 <= cells.size())
      return false;
    constexpr size_t kFewWords = 8;
    return std::set(cells.begin(), cells.end()).size() > std::min(kFewWords, cells.size() / 2) ||
           cells[0].find_first_of(".,%") != std::string::npos;
  }

  const PreviewRows data_;
  const ReadOptions& options_;
  CsvLayout& layout_;
  // The roles that flags give, for columns not yet seen.
  std::vector<std::pair<std::string, ColumnRole>> declared_;
};

}  // namespace

Status FindColumns(PreviewRows data, const ReadOptions& options, const std::string& file_name,
                   CsvLayout& layout) {
  ColumnClassifier classifier(data, options, layout);
  SB_RETURN_IF_ERROR(classifier.Classify());
  return layout.is_flux ? OkStatus() : classifier.NameMetrics(file_name);
}

}  // namespace silverback::formats
