#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "silverback/client/files/csv_layout.h"
#include "silverback/client/files/sample_file.h"
#include "silverback/client/files/value_text.h"

namespace silverback::client {
namespace {

constexpr size_t kRowsToDetectFrom = 200;

// Turns rows into samples.
class RowConverter {
 public:
  RowConverter(const std::string& file_name, CsvLayout layout, bool unit_given, SampleSink& sink)
      : file_name_(file_name), layout_(std::move(layout)), unit_given_(unit_given), sink_(sink) {}

  Status Convert(CsvRow& row) {
    if (!FitsHeader(row)) return OkStatus();
    const std::optional<int64_t> time = TimeOf(row);
    if (!time) return OkStatus();
    std::vector<std::optional<uint32_t>>& series = SeriesOf(row);
    for (size_t i = 0; i < layout_.values.size(); ++i) {
      const CsvLayout::Column& column = layout_.values[i];
      const std::string& cell = row.cells[column.index];
      if (cell.empty()) continue;
      const std::optional<double> value = ParseValue(cell);
      if (!value) {
        Problem(row, column.index, fmt::format("'{}' is not a number", Excerpt(cell)));
        continue;
      }
      std::optional<uint32_t>& number = series[i];
      if (!number) number = Define(row, column);
      if (number) SB_RETURN_IF_ERROR(sink_.Add(*number, {{&*time, 1}, {&*value, 1}}));
    }
    return OkStatus();
  }

 private:
  void Problem(const CsvRow& row, size_t column, std::string_view what) {
    sink_.NoteProblem(fmt::format("{}:{}: column {}: {}", file_name_, row.line, column + 1, what));
  }

  // Values that a row lacks at its end are empty.
  bool FitsHeader(CsvRow& row) {
    for (size_t i = layout_.width; i < row.cells.size(); ++i) {
      if (row.cells[i].empty()) continue;
      Problem(row, i, fmt::format("the header has only {} columns", layout_.width));
      return false;
    }
    if (!layout_.labels.empty() && layout_.labels.back().index >= row.cells.size()) {
      Problem(row, row.cells.size(), "the row ends before its last label");
      return false;
    }
    row.cells.resize(layout_.width);
    std::erase_if(layout_.unnamed, [&](size_t column) {
      if (!row.cells[column].empty())
        Problem(row, column, "it has no name, so all of it is skipped");
      return !row.cells[column].empty();
    });
    return true;
  }

  std::optional<int64_t> TimeOf(const CsvRow& row) {
    const std::string& cell = row.cells[layout_.time_column];
    const std::optional<ParsedTime> time =
        layout_.time_unit ? ParseUnixTime(cell, *layout_.time_unit) : ParseIsoTime(cell);
    if (!time) {
      Problem(row, layout_.time_column,
              fmt::format("'{}' is not {}", Excerpt(cell),
                          layout_.time_unit ? "a Unix time" : "an ISO 8601 time"));
      return std::nullopt;
    }
    if (layout_.time_unit && !unit_given_ && GuessTimeUnit(cell) != layout_.time_unit) {
      Problem(row, layout_.time_column,
              fmt::format("{} seems to be in another unit than the first time; give --time-unit",
                          cell));
      return std::nullopt;
    }
    if (time->truncated) sink_.NoteTruncatedTime();
    return time->ms;
  }

  // For each value column, the number of its series under this row's labels.
  std::vector<std::optional<uint32_t>>& SeriesOf(const CsvRow& row) {
    labels_key_.clear();
    for (const CsvLayout::Column& label : layout_.labels) {
      AppendInteger(labels_key_, static_cast<int64_t>(row.cells[label.index].size()));
      (labels_key_ += ':') += row.cells[label.index];
    }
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
    const StatusOr<uint32_t> number = sink_.Define(series);
    if (number.ok()) return *number;
    Problem(row, value_column.index, MessageOf(number.status()));
    return std::nullopt;
  }

  const std::string& file_name_;
  CsvLayout layout_;
  const bool unit_given_;
  SampleSink& sink_;
  std::string labels_key_;
  absl::flat_hash_map<std::string, std::vector<std::optional<uint32_t>>> series_;
};

}  // namespace

Status ReadCsv(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  CsvRowReader reader(lines);
  std::vector<CsvRow> first_rows;
  CsvRow row;
  while (first_rows.size() <= kRowsToDetectFrom) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) break;
    first_rows.push_back(row);
  }
  if (first_rows.empty()) return Invalid("{}: the file has no rows", lines.name());
  const std::span<CsvRow> data = std::span(first_rows).subspan(1);
  StatusOr<CsvLayout> layout = CsvLayout::Detect(lines.name(), first_rows[0], data, options);
  if (!layout.ok()) return WithContext(layout.status(), lines.name());

  sink.NoteLayout(fmt::format("{}: {}", lines.name(), layout->Describe(first_rows[0])));
  RowConverter converter(lines.name(), *std::move(layout), options.time_unit.has_value(), sink);
  for (CsvRow& early : data) SB_RETURN_IF_ERROR(converter.Convert(early));
  while (true) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) return OkStatus();
    SB_RETURN_IF_ERROR(converter.Convert(row));
  }
}

}  // namespace silverback::client
