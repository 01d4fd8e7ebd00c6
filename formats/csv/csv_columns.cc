#include <absl/strings/ascii.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "silverback/formats/csv/csv_calendar.h"
#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_identifiers.h"
#include "silverback/formats/csv/csv_preview.h"
#include "silverback/formats/text/quantity_text.h"

namespace silverback::formats {
namespace {

constexpr std::string_view kNameColumn = "__name__";

enum class ColumnRole : uint8_t { kLabel, kValue, kTimeOfDay, kLeftOut, kUnnamed, kWithUnits };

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
    // A time of day without a colon is among the parts already.
    const std::vector<TimePartColumn>& parts = layout.time_format.parts;
    if (!options.time_of_day_column.empty() &&
        (parts.empty() || parts.back().part < TimePart::kHour))
      declared_.emplace_back(options.time_of_day_column, ColumnRole::kTimeOfDay);
  }

  Status Classify() {
    std::set<std::string> names;
    std::vector<size_t> namesakes;
    std::vector<size_t> with_units;
    for (size_t i = 0; i < layout_.width; ++i) {
      if (layout_.IsTime(i)) continue;
      std::string name(LabelOfCell(layout_.HeaderOf(i)));
      if (Lowercase(name) == kNameColumn && (!layout_.is_export || i == 0)) name = kNameColumn;
      const std::optional<ColumnRole> declared = TakeDeclared(i, name);
      SB_ASSIGN_OR_RETURN(const ColumnRole role, declared ? *declared : RoleOf(i, name));
      if (name.empty()) name = fmt::format("column_{}", i + 1);
      CsvLayout::Column column{i, std::move(name), declared.has_value()};
      if (role == ColumnRole::kTimeOfDay) layout_.time_format.time_of_day_column = i;
      if (role == ColumnRole::kUnnamed) layout_.unnamed.push_back(i);
      if (role == ColumnRole::kLeftOut) layout_.left_out.push_back(column);
      if (role == ColumnRole::kWithUnits) with_units.push_back(i);
      if (role > ColumnRole::kValue) continue;
      const bool is_label = role == ColumnRole::kLabel;
      if ((is_label || !layout_.is_export) && !names.insert(column.name).second)
        namesakes.push_back(i);
      if (!is_label && declared) SB_RETURN_IF_ERROR(FindUnit(column));
      (is_label ? layout_.labels : layout_.values).push_back(std::move(column));
    }
    if (!declared_.empty())
      return Invalid("it has no column '{}', apart from the times", declared_[0].first);
    if (!namesakes.empty()) {
      return Invalid("two columns are named '{}'; leave one out with {}",
                     Snippet(layout_.HeaderOf(namesakes[0])), layout_.Flags("--skip", namesakes));
    }
    if (!with_units.empty()) return UnitsError(with_units);
    return layout_.values.empty() ? NoValuesError() : OkStatus();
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
  Status UnitsError(const std::vector<size_t>& columns) const {
    return Invalid(
        "column {} has numbers with a unit, such as '{}'; give {} to store the numbers{}",
        columns[0] + 1, Snippet(CellsOf(columns[0])[0]), layout_.Flags("--value", columns),
        layout_.values.empty() ? ""
                               : fmt::format(", or {}, or {}", layout_.Flags("--label", columns),
                                             layout_.Flags("--skip", columns)));
  }

  Status NoValuesError() const {
    const auto is_value = [](const std::string& cell) {
      return SplitQuantity(cell) || IsOneOf(cell, {"on", "off"});
    };
    std::vector<size_t> columns;
    for (const CsvLayout::Column& label : layout_.labels) {
      const std::vector<std::string> cells = CellsOf(label.index);
      if (!label.is_declared && std::ranges::count_if(cells, is_value) * 2 > std::ssize(cells))
        columns.push_back(label.index);
    }
    return Invalid("no column holds numbers, apart from the times{}",
                   columns.empty() ? "" : "; give " + layout_.Flags("--value", columns));
  }

  // A column is stored in the first unit that it names, unless most of its numbers are plain.
  Status FindUnit(CsvLayout::Column& column) const {
    std::vector<Quantity> quantities;
    for (const std::string& cell : CellsOf(column.index)) {
      std::optional<Quantity> quantity = SplitQuantity(cell);
      if (quantity && cell != "0") quantities.push_back(*std::move(quantity));
    }
    if (std::ranges::count(quantities, "", &Quantity::unit) * 2 > std::ssize(quantities))
      return OkStatus();
    if (!quantities.empty() &&
        std::ranges::count(quantities, "K", &Quantity::unit) == std::ssize(quantities))
      return TellKelvinFromThousands(quantities, column);
    for (const Quantity& quantity : quantities) {
      if (column.unit.empty()) column.unit = WithoutMultiplier(quantity.unit);
    }
    for (const Quantity& quantity : quantities) {
      if (ValueInUnit(quantity, column.unit, '.') || ValueInUnit(quantity, column.unit, ','))
        continue;
      return Invalid(
          "column {} has numbers in '{}' and {}, which cannot be converted; save them plain (in "
          "Grafana, without \"Formatted data\")",
          column.index + 1, Snippet(column.unit),
          quantity.unit.empty() ? "without a unit" : "in '" + Snippet(quantity.unit) + "'");
    }
    return OkStatus();
  }

  static Status TellKelvinFromThousands(const std::vector<Quantity>& quantities,
                                        CsvLayout::Column& column) {
    const std::string name = Lowercase(column.name);
    if (name.starts_with("temp") || name.ends_with("temp") ||
        name.find("temperatur") != std::string::npos || name.find("kelvin") != std::string::npos) {
      column.unit = "K";
      return OkStatus();
    }
    // Hardly anything that is measured is colder than 100 kelvin.
    const auto is_small = [](const Quantity& quantity) {
      return std::min(quantity.number.find_first_of(".,"), quantity.number.size()) < 3;
    };
    if (std::ranges::any_of(quantities, is_small)) return OkStatus();
    return Invalid(
        "column {} has numbers in 'K', which may be kelvin or thousands; save them plain, or put "
        "\"kelvin\" in the header",
        column.index + 1);
  }

  // Returns the column's cells, without empty cells, null markers and repeats of the header.
  std::vector<std::string> CellsOf(size_t column) const {
    std::vector<std::string> cells;
    for (const PreviewRow& row : data_) {
      const bool is_header =
          WithoutCommentMark(row[column]) == layout_.HeaderOf(column) &&
          WithoutCommentMark(row[layout_.time_column]) == layout_.HeaderOf(layout_.time_column);
      if (!row[column].empty() && !IsNullMarker(row[column]) && !is_header)
        cells.push_back(row[column]);
    }
    return cells;
  }

  std::optional<ColumnRole> TakeDeclared(size_t column, const std::string& name) {
    const auto found = std::ranges::find_if(
        declared_, [&](const auto& entry) { return NamesColumn(entry.first, name, column); });
    if (found == declared_.end()) return std::nullopt;
    const ColumnRole role = found->second;
    declared_.erase(found);
    return role;
  }

  StatusOr<ColumnRole> RoleOf(size_t column, const std::string& name) {
    using enum ColumnRole;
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
    if (HoldsNumbersWithUnits(cells)) return kWithUnits;
    if (HoldsCodes(name, cells)) return kLabel;
    // A column in which under a quarter of the cells are numbers is a label. Any other is a value
    // column, so that its bad cells are reported and not hidden in a label.
    const auto numbers = static_cast<size_t>(std::ranges::count_if(cells, LooksNumeric));
    if (Lowercase(name) != "value" && numbers * 4 < cells.size() && !HoldsSparseReadings(cells))
      return kLabel;
    return name.empty() && !layout_.header.empty() ? kUnnamed : kValue;
  }

  // Returns the role of a column that holds a further time, or nullopt if it holds none. Such a
  // column must not become a label, which would make a series of each row.
  StatusOr<std::optional<ColumnRole>> RoleAsTime(size_t column, const std::string& name,
                                                 const std::string& cell) const {
    const TimeKind kind = KindOfTime(cell, {});
    const bool is_named = IsTimeName(name) || IsHourName(name) ||
                          IsOneOf(name, {"time of day", "local time", "uhrzeit", "tijd", "tid"});
    const bool has_time_of_day = layout_.time_format.time_of_day_column.has_value();
    const bool lacks_hour = layout_.time_kind == TimeKind::kDate && !has_time_of_day &&
                            options_.time_of_day_column.empty();
    if (ParseTimeOfDay(cell)) {
      const bool may_be_midnight = layout_.time_kind == TimeKind::kDateAndTime && !has_time_of_day;
      if ((lacks_hour && name.empty()) || (is_named && (lacks_hour || may_be_midnight)))
        return ColumnRole::kTimeOfDay;
      if (!lacks_hour) return ColumnRole::kLeftOut;
      return Invalid(
          "column {0}, with '{1}', may or may not be the time of day; give --time-of-day {0} or "
          "--skip {0}",
          column + 1, Snippet(cell));
    }
    if (kind == TimeKind::kDateAndTime || (is_named && kind != TimeKind::kNone) ||
        (kind == TimeKind::kDate && IsUnique(column) && IsUnique(layout_.time_column)))
      return ColumnRole::kLeftOut;
    if (lacks_hour && is_named && name.size() > 3 &&
        cell.find_first_not_of("0123456789") == std::string::npos) {
      const bool is_readable = ParseTimePart(cell.size() > 4   ? TimePart::kHourToSecond
                                             : cell.size() > 2 ? TimePart::kHourAndMinute
                                                               : TimePart::kHour,
                                             cell)
                                   .has_value();
      return Invalid(
          "column {0}, with '{1}', seems to be a time of day without a colon; give {2}--value {0} "
          "or "
          "--skip {0}",
          column + 1, Snippet(cell),
          is_readable ? fmt::format("--time-of-day {}, ", column + 1) : "");
    }
    return std::nullopt;
  }

  // True if the column has more than a few cells, and no two of them are equal.
  bool IsUnique(size_t column) const {
    const std::vector<std::string> cells = CellsOf(column);
    return cells.size() > 2 && std::set(cells.begin(), cells.end()).size() == cells.size();
  }

  // True if the column holds measurements with units, and not a few fixed words such as "200 OK".
  bool HoldsNumbersWithUnits(const std::vector<std::string>& cells) const {
    const auto mostly = [&](auto test) {
      return std::ranges::count_if(cells, test) * 2 > std::ssize(cells);
    };
    const auto distinct = [&] { return std::set(cells.begin(), cells.end()).size(); };
    if (mostly(IsNumberWithUnit)) {
      return distinct() > std::min(kFewWords, cells.size() / 2) ||
             cells[0].find_first_of(".,%") != std::string::npos;
    }
    // Without a space, as in 5m or 4B, more evidence is needed that they are not names.
    const auto has_unit = [](const std::string& cell) {
      const std::optional<Quantity> quantity = IsNumber(cell) ? std::nullopt : SplitQuantity(cell);
      return quantity && IsScaledUnit(quantity->unit);
    };
    if (!mostly(has_unit)) return false;
    const auto has_fraction = [](const std::string& cell) {
      return cell.find('.') != std::string::npos;
    };
    return (distinct() > kFewWords && distinct() * 10 > cells.size()) ||
           (std::ranges::any_of(cells, has_fraction) && distinct() == cells.size() &&
            IsUnique(layout_.time_column));
  }

  // True for a column such as "stage" with 1, 1R and 2, or "station" with 10384 and K2.
  static bool HoldsCodes(const std::string& name, const std::vector<std::string>& cells) {
    const IdentifierName kind = KindOfName(name);
    const auto is_code = [&](const std::string& cell) {
      return !IsNumber(cell) && std::ranges::any_of(cell, absl::ascii_isalpha) &&
             (kind == IdentifierName::kCertain || std::ranges::any_of(cell, absl::ascii_isdigit));
    };
    const auto is_plain = [](const std::string& cell) {
      return cell.find_first_of(".,") == std::string::npos;
    };
    if (kind == IdentifierName::kNone || !std::ranges::all_of(cells, is_plain)) return false;
    // A rare odd cell is more likely a damaged reading.
    const auto codes = std::ranges::count_if(cells, is_code);
    return codes > 0 && codes * 20 >= std::ssize(cells);
  }

  // True for many different numbers among one or two words that stand for no reading, such as "M".
  static bool HoldsSparseReadings(const std::vector<std::string>& cells) {
    const std::set distinct(cells.begin(), cells.end());
    const auto numbers = static_cast<size_t>(std::ranges::count_if(distinct, IsNumber));
    return numbers > kFewWords && distinct.size() - numbers <= 2;
  }

  static constexpr size_t kFewWords = 8;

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
