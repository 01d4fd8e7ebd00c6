#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <charconv>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_identifiers.h"
#include "silverback/formats/csv/csv_layout.h"
#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/quantity_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// Turns rows into samples.
class RowConverter {
 public:
  RowConverter(const std::string& file_name, CsvLayout layout, const ReadOptions& options,
               SampleSink& sink)
      : file_name_(file_name),
        first_layout_(std::move(layout)),
        layout_(first_layout_),
        watcher_(layout_),
        times_(layout_.time_format, options, sink),
        sink_(sink) {}

  Status Convert(CsvRow& row) {
    if (layout_.is_flux && row.cells[0].starts_with('#')) {
      if (row.cells[0] == "#datatype") flux_types_.assign(row.cells.begin(), row.cells.end());
      return OkStatus();
    }
    if (row.line < layout_.first_data_line) return OkStatus();
    if (row.cells.size() != layout_.width && IsHeader(row)) return CheckHeader(row);
    if (!FitsHeader(row)) return OkStatus();
    layout_.JoinLabels(row, labels_key_);
    const StatusOr<int64_t> time = times_.Read(row.cells, layout_.time_column, labels_key_);
    if (!time.ok()) {
      if (IsHeader(row)) return CheckHeader(row);
      ReportCell(row, layout_.time_column, MessageOf(time.status()));
      return OkStatus();
    }
    auto& [labels, series] = SeriesOfRow();
    if (!watcher_.empty()) {
      if (const CsvLayout::Suspect* suspect = watcher_.Check(labels, *time, row))
        return RepeatedRowsError(file_name_, row.line, layout_, {suspect->index});
    }
    for (size_t i = 0; i < layout_.values.size(); ++i) {
      const CsvLayout::Column& column = layout_.values[i];
      double value = 0;
      // While the decimal mark is unknown, the fast path takes only whole numbers.
      if (!column.unit.empty() ||
          !ParseShortDecimal(row.cells[column.index], layout_.decimal_mark.value_or('0'), value)) {
        const std::optional<double> other = ValueOf(row, column);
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
  // The series of the rows that have the same labels.
  struct RowSeries {
    RowSeries(size_t number, size_t columns) : labels(number), series(columns) {}

    uint32_t labels;                              // Numbers the sets of labels from 0.
    std::vector<std::optional<uint32_t>> series;  // By value column.
  };

  void ReportCell(const CsvRow& row, size_t column, std::string_view what) {
    sink_.ReportProblem(
        fmt::format("{}:{}: column {}: {}", file_name_, row.line, column + 1, what));
  }

  static std::string_view NameInHeader(std::string_view cell) {
    return WithoutCommentMark(WithoutBlanks(cell));
  }

  // Concatenated files repeat their header, and each table of an annotated CSV has its own.
  bool IsHeader(const CsvRow& row) const {
    if (layout_.is_flux && IsFluxHeader(row.cells)) return true;
    const std::string_view time = NameInHeader(layout_.HeaderOf(layout_.time_column));
    return !time.empty() && std::ranges::count(row.cells, time, NameInHeader) > 0 &&
           std::ranges::none_of(row.cells, IsNumber);
  }

  Status CheckHeader(const CsvRow& row) {
    if (std::ranges::equal(row.cells, layout_.header, {}, NameInHeader, NameInHeader))
      return OkStatus();
    if (layout_.is_flux) {
      StatusOr<CsvLayout> next = first_layout_.NextFluxTable(row);
      if (!next.ok()) return WithContext(next.status(), fmt::format("{}:{}", file_name_, row.line));
      layout_ = *std::move(next);
      series_.clear();
      return OkStatus();
    }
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

  std::optional<double> ValueOf(const CsvRow& row, const CsvLayout::Column& value_column) {
    const size_t column = value_column.index;
    const std::string_view whole_cell = WithoutBlanks(row.cells[column]);
    if (whole_cell.empty()) return std::nullopt;
    const std::optional<Quantity> quantity =
        value_column.is_declared ? SplitQuantity(whole_cell) : std::nullopt;
    const std::string_view cell = quantity ? std::string_view(quantity->number) : whole_cell;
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
    const char mark = layout_.decimal_mark.value_or('.');
    if (const std::optional<double> value = ParseLocalValue(cell, mark)) {
      if (!quantity) return value;
      const std::optional<double> converted = ValueInUnit(*quantity, value_column.unit, mark);
      if (!converted) {
        ReportCell(row, column,
                   fmt::format("'{}' cannot be converted to {}", Snippet(whole_cell),
                               value_column.unit.empty() ? "a plain number like the first ones"
                                                         : Snippet(value_column.unit)));
      }
      return converted;
    }
    if (const std::optional<double> boolean = ParseBoolean(cell)) return boolean;
    if (IsOneOf(cell, {"on", "off"})) return cell.size() == 2 ? 1 : 0;
    if (IsNullMarker(cell)) {
      sink_.CountAdjustment(Adjustment::kNoValue);
    } else if (column < flux_types_.size() && flux_types_[column] == "string") {
      sink_.CountAdjustment(Adjustment::kStringField);
    } else {
      // The column could be a label only if another holds values.
      const bool may_be_code = layout_.values.size() > 1 && !value_column.is_declared &&
                               !LooksNumeric(cell) && !IsNumberWithUnit(cell);
      ReportCell(row, column,
                 fmt::format("'{}' is not a number{}{}", Snippet(whole_cell),
                             layout_.decimal_mark == ',' ? " with a decimal comma" : "",
                             may_be_code ? "; if the column holds codes, give " +
                                               layout_.Flags("--label", {column})
                                         : ""));
    }
    return std::nullopt;
  }

  RowSeries& SeriesOfRow() {
    if (layout_.labels.empty() && !series_.empty()) return series_.begin()->second;
    return series_.try_emplace(labels_key_, series_.size(), layout_.values.size()).first->second;
  }

  std::optional<uint32_t> Define(const CsvRow& row, const CsvLayout::Column& value_column) {
    Series series{value_column.name, {}};
    for (const CsvLayout::Column& label : layout_.labels) {
      const std::string_view value = LabelOfCell(row.cells[label.index]);
      if (label.name == "__name__") {
        series.name = value;
      } else if (!value.empty()) {
        series.labels.emplace(label.name, value);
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
  const CsvLayout first_layout_;
  CsvLayout layout_;  // That of the current table.
  SuspectWatcher watcher_;
  TimeColumnReader times_;
  SampleSink& sink_;
  std::string labels_key_;
  absl::flat_hash_map<std::string, RowSeries> series_;
  std::vector<std::string> flux_types_;  // The last #datatype annotation.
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
