#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <charconv>

#include "silverback/formats/csv/csv_cells.h"

#include "silverback/formats/csv/csv_layout.h"
#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// Turns rows into samples.
class RowConverter {
 public:
  RowConverter(const std::string& file_name, CsvLayout layout, const ReadOptions& options,
               SampleSink& sink)
      : file_name_(file_name),
        layout_(std::move(layout)),
        times_(layout_.time_format, options, sink),
        sink_(sink) {}

  Status Convert(CsvRow& row) {
    if (row.line < layout_.first_data_line || (layout_.is_flux && row.cells[0].starts_with('#')))
      return OkStatus();
    if (row.cells.size() != layout_.width && IsHeader(row)) return CheckHeader(row);
    if (!FitsHeader(row)) return OkStatus();
    std::optional<std::string_view> time_of_day;
    if (layout_.time_of_day_column) time_of_day = row.cells[*layout_.time_of_day_column];
    labels_key_.clear();
    // The byte 0xff is a safe separator, because UTF-8 never contains it.
    for (const CsvLayout::Column& label : layout_.labels)
      (labels_key_ += row.cells[label.index]) += '\xff';
    const StatusOr<int64_t> time =
        times_.Read(WithoutBlanks(row.cells[layout_.time_column]), time_of_day, labels_key_);
    if (!time.ok()) {
      if (IsHeader(row)) return CheckHeader(row);
      ReportCell(row, layout_.time_column, MessageOf(time.status()));
      return OkStatus();
    }
    std::vector<std::optional<uint32_t>>& series = SeriesOfRow();
    for (size_t i = 0; i < layout_.values.size(); ++i) {
      const CsvLayout::Column& column = layout_.values[i];
      double value = 0;
      // While the decimal mark is unknown, the fast path takes only whole numbers.
      if (!ParseShortDecimal(row.cells[column.index], layout_.decimal_mark.value_or('0'), value)) {
        const std::optional<double> other = ValueOf(row, column.index);
        if (!other) continue;
        value = *other;
      }
      std::optional<uint32_t>& number = series[i];
      if (!number) number = Define(row, column);
      if (number) SB_RETURN_IF_ERROR(sink_.Add(*number, {{&*time, 1}, {&value, 1}}));
    }
    return OkStatus();
  }

 private:
  void ReportCell(const CsvRow& row, size_t column, std::string_view what) {
    sink_.ReportProblem(
        fmt::format("{}:{}: column {}: {}", file_name_, row.line, column + 1, what));
  }

  // Concatenated files repeat their header.
  bool IsHeader(const CsvRow& row) const {
    return !layout_.header.empty() && !layout_.header[layout_.time_column].empty() &&
           std::ranges::count(row.cells, layout_.header[layout_.time_column], WithoutBlanks) > 0 &&
           std::ranges::none_of(row.cells, IsNumber);
  }

  Status CheckHeader(const CsvRow& row) const {
    if (std::ranges::equal(row.cells, layout_.header, {}, WithoutBlanks, WithoutBlanks))
      return OkStatus();
    return Invalid("{}:{}: a table with other columns starts here; import it as a file of its own",
                   file_name_, row.line);
  }

  // Pads a short row with empty values. Reports the row and returns false if it has extra cells or
  // lacks a label.
  bool FitsHeader(CsvRow& row) {
    for (size_t i = layout_.width; i < row.cells.size(); ++i) {
      if (row.cells[i].empty()) continue;
      ReportCell(row, i, fmt::format("the table has only {} columns", layout_.width));
      return false;
    }
    if (!layout_.labels.empty() && layout_.labels.back().index >= row.cells.size()) {
      ReportCell(row, row.cells.size(), "the row ends before its last label");
      return false;
    }
    row.cells.resize(layout_.width);
    std::erase_if(layout_.unnamed, [&](size_t column) {
      if (row.cells[column].empty()) return false;
      // R and pandas write row numbers in an unnamed first column, so that is no error.
      if (column > 0) ReportCell(row, column, "it has no name, so all of it is skipped");
      if (column == 0) sink_.ReportLayout(file_name_ + ": column 1 has no name, and is left out");
      return true;
    });
    return true;
  }

  std::optional<double> ValueOf(const CsvRow& row, size_t column) {
    const std::string_view cell = WithoutBlanks(row.cells[column]);
    if (cell.empty()) return std::nullopt;
    if (!layout_.decimal_mark) {
      DecimalMarkDetector detector = layout_.NewDecimalMarkDetector();
      detector.Add(cell);
      layout_.decimal_mark = detector.mark();
      if (!detector.ambiguous_cell().empty()) {
        ReportCell(
            row, column,
            fmt::format("'{}' can be read in two ways; give --decimal point or comma", cell));
        return std::nullopt;
      }
      // Once 1.234 has been read as a fraction, the point is the decimal mark of the whole file.
      if (!layout_.decimal_mark && cell.find('.') != std::string_view::npos && ParseValue(cell))
        layout_.decimal_mark = '.';
    }
    if (int64_t whole = 0; std::from_chars(cell.begin(), cell.end(), whole).ptr == cell.end() &&
                           !IsExactDouble(whole) && !layout_.is_export)
      sink_.CountAdjustment(Adjustment::kRoundedInteger);
    if (const std::optional<double> value =
            ParseLocalValue(cell, layout_.decimal_mark.value_or('.')))
      return value;
    if (const std::optional<double> boolean = ParseBoolean(cell)) return boolean;
    if (IsOneOf(cell, {"on", "off"})) return cell.size() == 2 ? 1 : 0;
    if (IsNullMarker(cell)) {
      sink_.CountAdjustment(Adjustment::kNoValue);
    } else {
      ReportCell(row, column,
                 fmt::format("'{}' is not a number{}", Snippet(cell),
                             layout_.decimal_mark == ',' ? " with a decimal comma" : ""));
    }
    return std::nullopt;
  }

  // Returns the series number of each value column, for this row's labels.
  std::vector<std::optional<uint32_t>>& SeriesOfRow() {
    if (layout_.labels.empty() && !series_.empty()) return series_.begin()->second;
    return series_.try_emplace(labels_key_, layout_.values.size()).first->second;
  }

  std::optional<uint32_t> Define(const CsvRow& row, const CsvLayout::Column& value_column) {
    Series series{value_column.name, {}};
    for (const auto& [index, name] : layout_.labels) {
      const std::string_view value = LabelOfCell(row.cells[index]);
      if (name == "__name__") {
        series.name = value;
      } else if (!value.empty()) {
        series.labels.emplace(name, value);
      }
    }
    if (layout_.is_flux) {
      series.name = series.labels["_measurement"] + "_" + series.labels["_field"];
      for (const char* part : {"_measurement", "_field"}) series.labels.erase(part);
    }
    const StatusOr<uint32_t> number = sink_.Define(series);
    if (number.ok()) return *number;
    ReportCell(row, value_column.index, MessageOf(number.status()));
    return std::nullopt;
  }

  const std::string& file_name_;
  CsvLayout layout_;
  TimeColumnReader times_;
  SampleSink& sink_;
  std::string labels_key_;
  absl::flat_hash_map<std::string, std::vector<std::optional<uint32_t>>> series_;
};

}  // namespace

Status ReadCsv(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  SB_ASSIGN_OR_RETURN(CsvLayout layout, CsvLayout::Detect(lines, options));
  sink.ReportLayout(fmt::format("{}: {}", lines.name(), layout.Describe()));
  SB_RETURN_IF_ERROR(lines.Rewind(/*last_time=*/true));
  CsvRowReader reader(lines, layout.separator);
  RowConverter converter(lines.name(), std::move(layout), options, sink);
  for (CsvRow row;;) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) return OkStatus();
    SB_RETURN_IF_ERROR(converter.Convert(row));
  }
}

}  // namespace silverback::formats
