#include "silverback/client/files/csv_layout.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "silverback/client/files/local_number.h"

namespace silverback::client {
namespace {

constexpr std::string_view kNameColumn = "__name__";
constexpr size_t kSampleRows = 1000;
constexpr size_t kSampleBytes = size_t{4} << 20;
constexpr size_t kMostTitleRows = 100;

struct Row {
  const std::string& operator[](size_t column) const {
    static const std::string kEmpty;
    return column < cells.size() ? cells[column] : kEmpty;
  }

  uint64_t line;
  std::vector<std::string> cells;
  std::vector<std::string> untrimmed;  // Only of the first row.
};
using Rows = std::span<const Row>;

std::string Folded(std::string_view text) { return absl::AsciiStrToLower(std::string(text)); }

bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> words) {
  return text.size() < 16 && std::ranges::count(words, Folded(text)) > 0;
}

// Such as "Date/Time", "time (UTC)" and "event_timestamp", but not "uptime" or "time_spent".
bool IsTimeName(const std::string& header) {
  std::string name = Folded(header.substr(0, header.find_first_of("([")));
  std::erase_if(name, [](char c) { return c < 'a' || c > 'z'; });
  for (const std::string_view suffix : {"utc", "ms"}) {
    if (name.ends_with(suffix)) name.resize(name.size() - suffix.size());
  }
  return name.ends_with("timestamp") ||
         IsOneOf(name, {"time", "datetime", "ts", "t", "date", "epoch", "unixtime", "day", "datum",
                        "zeit"});
}

bool IsNumber(const std::string& cell) {
  return ParseLocalValue(cell, '.') || ParseLocalValue(cell, ',') || ParseTruth(cell);
}

// Also one in a spelling that we do not read, such as 12%. It must be reported, not made a label.
bool LooksNumeric(const std::string& cell) {
  return IsNumber(cell) || (cell.find_first_not_of("0123456789+., %$'") == std::string::npos &&
                            std::ranges::count(cell, '.') < 2);
}

// The column's cells that say something.
std::vector<std::string> CellsOf(Rows rows, size_t column) {
  std::vector<std::string> cells;
  for (const Row& row : rows) {
    if (!row[column].empty() && !SaysNoValue(row[column])) cells.push_back(row[column]);
  }
  return cells;
}

StatusOr<std::vector<Row>> ReadSample(LineReader& lines, char separator, size_t most) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, separator);
  std::vector<Row> rows;
  CsvRow row;
  for (size_t bytes = 0; rows.size() < most && (bytes < kSampleBytes || rows.size() < 3);) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) break;
    rows.push_back({row.line, {row.cells.begin(), row.cells.end()}, {}});
    if (rows.size() == 1) rows[0].untrimmed = rows[0].cells;
    for (std::string& cell : rows.back().cells) {
      bytes += cell.size() + sizeof cell;
      cell = std::string(WithoutBlanks(cell));
    }
  }
  return rows;
}

// The one that a `sep=` line names, or else the one that sets a time apart in the most rows.
StatusOr<char> FindSeparator(LineReader& lines, const ReadOptions& options) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> first, lines.Next());
  if (const std::optional<char> named = SeparatorNamedBy(first.value_or(""))) return *named;
  char best = ',';
  std::pair<size_t, size_t> best_score;
  for (const char separator : {'\t', ';', ',', '|', ' '}) {
    std::pair<size_t, size_t> score;
    for (const Row& row :
         ReadSample(lines, separator, 2 * kMostTitleRows).value_or(std::vector<Row>())) {
      if (row.cells.size() < 2) continue;
      const auto is_time = [&](const std::string& cell) {
        return KindOfTime(cell, options) != TimeKind::kNone;
      };
      score.first += std::ranges::any_of(row.cells, is_time) ? 1 : 0;
      ++score.second;
    }
    // A blank is inside many a time and title, so it counts only where nothing else does.
    if (separator == ' '
            ? best_score.second * 2 < score.first
            : score.first > best_score.first || (best_score.first == 0 && score > best_score)) {
      std::tie(best, best_score) = std::pair(separator, score);
    }
  }
  return best;
}

bool NamesTheTime(const std::string& cell, const ReadOptions& options) {
  return options.time_column.empty() ? IsTimeName(cell)
                                     : Folded(cell) == Folded(options.time_column);
}

class LayoutFinder {
 public:
  LayoutFinder(Rows rows, const ReadOptions& options, CsvLayout& layout)
      : rows_(rows),
        top_(rows.first(std::min(rows.size(), kMostTitleRows))),
        options_(options),
        layout_(layout) {}

  Status Find(const std::string& file_name) {
    const auto exported = std::ranges::find_if(top_, IsExportHeader);
    is_export_ = exported != top_.end();
    if (is_export_) {
      layout_.time_column = exported->cells.size() - 2;
    } else {
      SB_RETURN_IF_ERROR(FindTimeColumn());
    }
    SplitOffHeader(is_export_ ? &*exported : FindHeader());
    FindTimeUnit();
    SB_RETURN_IF_ERROR(SortColumns());
    return NameMetrics(file_name);
  }

 private:
  // As `export` writes it: the name, the other labels, the time and the value.
  static bool IsExportHeader(const Row& row) {
    const size_t width = row.cells.size();
    return width >= 3 && Folded(row[0]) == kNameColumn && Folded(row[width - 2]) == "timestamp" &&
           Folded(row[width - 1]) == "value";
  }

  bool HasTime(const Row& row) const {
    return KindOfTime(row[layout_.time_column], options_) != TimeKind::kNone;
  }
  bool HasNumber(const Row& row) const {
    for (size_t i = 0; i < row.cells.size(); ++i) {
      if (i != layout_.time_column && IsNumber(row[i])) return true;
    }
    return false;
  }

  Status FindTimeColumn() {
    const size_t width =
        std::ranges::max(rows_, {}, [](const Row& row) { return row.cells.size(); }).cells.size();
    // A time's name is the best sign, and then a date. Counts may be readings too.
    std::vector<std::pair<int, size_t>> candidates;
    for (size_t i = 0; i < width; ++i) {
      const bool named =
          options_.time_column == std::to_string(i + 1) ||
          std::ranges::any_of(top_, [&](const Row& row) { return NamesTheTime(row[i], options_); });
      if (!named && !options_.time_column.empty()) continue;
      std::array<size_t, 4> kinds{};
      std::vector<double> counts;
      for (const Row& row : rows_.last(std::min<size_t>(rows_.size(), 2 * kMostTitleRows))) {
        const TimeKind kind = KindOfTime(row[i], options_);
        if (kind != TimeKind::kNone || IsNumber(row[i])) ++kinds[static_cast<size_t>(kind)];
        if (kind == TimeKind::kUnix) counts.push_back(ParseLocalValue(row[i], '.').value_or(0));
      }
      const int kind =
          static_cast<int>(std::max_element(kinds.rbegin(), kinds.rend()).base() - kinds.begin()) -
          1;
      if (kinds[kind] == 0 && named && rows_.size() == 1)
        return Invalid("it has a header and no rows");
      if (kind == 0 || kinds[kind] == 0) continue;
      const bool in_order =
          std::ranges::is_sorted(counts) || std::ranges::is_sorted(counts, std::greater());
      candidates.emplace_back((named ? 8 : 0) + 2 * kind + (in_order ? 1 : 0), i);
    }
    if (candidates.empty()) {
      return Invalid(
          "found no column of dates or Unix times; name it with --time-column, and give "
          "--time-unit if its numbers have under nine digits or are a spreadsheet's days");
    }
    std::ranges::stable_sort(candidates, std::greater(), &std::pair<int, size_t>::first);
    layout_.time_column = candidates[0].second;
    if (candidates.size() > 1 && candidates[0].first == candidates[1].first &&
        layout_.time_column > 0) {
      return Invalid("columns {} and {} could both hold the times; name one with --time-column",
                     layout_.time_column + 1, candidates[1].second + 1);
    }
    return OkStatus();
  }

  // Above it there may be titles, and below it a row of units.
  const Row* FindHeader() const {
    const auto data =
        std::ranges::find_if(top_, [&](const Row& row) { return HasTime(row) && HasNumber(row); });
    const Row* unnamed = nullptr;
    for (auto row = std::make_reverse_iterator(data); row != top_.rend(); ++row) {
      const auto filled =
          std::ranges::count_if(row->cells, [](const std::string& cell) { return !cell.empty(); });
      if (filled > 1 && NamesTheTime((*row)[layout_.time_column], options_)) return &*row;
      const bool is_wide = data == top_.end() || filled + 1 >= std::ssize(CellsOfRow(*data));
      if (unnamed == nullptr && row->cells.size() > 1 && is_wide && !HasTime(*row) &&
          !HasNumber(*row) && (filled > 1 || (*row)[layout_.time_column].empty())) {
        unnamed = &*row;
      }
    }
    return unnamed;
  }

  static std::span<const std::string> CellsOfRow(const Row& row) {
    std::span<const std::string> cells = row.cells;
    while (cells.back().empty()) cells = cells.first(cells.size() - 1);
    return cells;
  }

  void SplitOffHeader(const Row* header) {
    data_ = header == nullptr ? rows_ : rows_.subspan(header - rows_.data() + 1);
    const auto is_data = [&](const Row& row) { return HasTime(row) || HasNumber(row); };
    data_ = {std::ranges::find_if(data_, is_data), data_.end()};
    layout_.first_data_line = data_.empty() ? rows_.back().line + 1 : data_[0].line;
    // In an export, blanks belong to a label's name.
    if (header != nullptr)
      layout_.header = is_export_ && header == rows_.data() ? header->untrimmed : header->cells;
    layout_.width = layout_.header.size();
    if (header != nullptr) return;
    for (const Row& row : data_)
      layout_.width = std::max(layout_.width, HasTime(row) ? CellsOfRow(row).size() : 0);
  }

  void FindTimeUnit() {
    const auto first = std::ranges::find_if(data_, [&](const Row& row) { return HasTime(row); });
    if (first == data_.end()) return;
    const std::string& cell = (*first)[layout_.time_column];
    kind_ = KindOfTime(cell, options_);
    if (kind_ == TimeKind::kUnix)
      layout_.time_format.unit = options_.time_unit ? options_.time_unit : GuessUnitOfCell(cell);
  }

  Status SortColumns() {
    const auto is_declared = [&](size_t column, const std::string& name) {
      return std::ranges::any_of(options_.label_columns, [&](const std::string& given) {
        return Folded(given) == Folded(name) || given == std::to_string(column + 1);
      });
    };
    std::set<std::string> names;
    size_t declared_count = 0;
    for (size_t i = 0; i < layout_.width; ++i) {
      if (i == layout_.time_column) continue;
      std::string name = layout_.header.empty() ? fmt::format("column_{}", i + 1)
                                                : std::string(LabelOfCell(layout_.header[i]));
      if (Folded(name) == kNameColumn && (!is_export_ || i == 0)) name = kNameColumn;
      declared_count += is_declared(i, name) ? 1 : 0;
      const bool declared =
          is_export_ ? i < layout_.time_column : is_declared(i, name) || name == kNameColumn;
      std::vector<std::string> cells = CellsOf(data_, i);
      if (!layout_.header.empty()) std::erase(cells, layout_.header[i]);
      if (!declared && !cells.empty() && ParseTimeOfDay(cells[0]) && kind_ > TimeKind::kUnix &&
          !layout_.time_of_day_column && (kind_ == TimeKind::kDate || IsTimeName(name))) {
        layout_.time_of_day_column = i;
        continue;
      }
      if (name.empty()) {
        layout_.unnamed.push_back(i);
        continue;
      }
      const auto numbers = static_cast<size_t>(std::ranges::count_if(cells, LooksNumeric));
      if (!declared && numbers == 0 && !cells.empty() &&
          KindOfTime(cells[0], {}) == TimeKind::kDateAndTime) {
        return Invalid(
            "'{0}' looks like a second column of times, which as a label would make a series of "
            "each row; remove it, or give --label {0}",
            Excerpt(name));
      }
      // Among words, a rare number is a word too. Otherwise a bad cell is reported, where a label
      // would hide it.
      const bool is_label = declared || (Folded(name) != "value" && numbers * 4 < cells.size());
      if ((is_label || !is_export_) && !names.insert(name).second)
        return Invalid("two columns are named '{}'", Excerpt(name));
      (is_label ? layout_.labels : layout_.values).push_back({i, std::move(name)});
    }
    if (declared_count < options_.label_columns.size())
      return Invalid("--label names a column that it does not have");
    return layout_.values.empty() ? Invalid("no column holds numbers, apart from the times")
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
        (layout_.header.empty() || (values.size() == 1 && Folded(values[0].name) == "value"))) {
      const std::filesystem::path path(file_name);
      const bool is_packed = IsOneOf(path.extension().string(), {".gz", ".zst"});
      metric = std::filesystem::is_regular_file(path) ? (is_packed ? path.stem() : path).stem()
                                                      : "value";
    }
    for (CsvLayout::Column& column : values) {
      if (!metric.empty()) column.name = values.size() == 1 ? metric : metric + "_" + column.name;
    }
    return OkStatus();
  }

  const Rows rows_;
  const Rows top_;
  const ReadOptions& options_;
  CsvLayout& layout_;
  bool is_export_ = false;
  Rows data_;
  TimeKind kind_ = TimeKind::kNone;
};

// Reads on past the first rows while the order of dates or the decimal mark is in doubt.
Status SettleDoubts(LineReader& lines, const ReadOptions& options, CsvLayout& layout) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, layout.separator);
  DateOrderSurvey dates;
  DecimalMarkSurvey numbers(layout.separator);
  const auto dates_in_doubt = [&] {
    return !options.date_order && !dates.doubtful().empty() && !dates.order();
  };
  const auto numbers_in_doubt = [&] {
    return !options.decimal_mark && !numbers.doubtful().empty() && !numbers.mark();
  };
  CsvRow row;
  for (size_t count = 0; count < kSampleRows || dates_in_doubt() || numbers_in_doubt(); ++count) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) break;
    if (row.line < layout.first_data_line) continue;
    row.cells.resize(layout.width);
    if (!layout.time_format.unit) dates.Add(WithoutBlanks(row.cells[layout.time_column]));
    for (const CsvLayout::Column& column : layout.values)
      numbers.Add(WithoutBlanks(row.cells[column.index]));
  }
  if (dates_in_doubt()) {
    return Invalid(
        "{}: dates such as '{}' do not show which part is the day; give --date-order dmy, mdy or "
        "ymd",
        lines.name(), Excerpt(dates.doubtful()));
  }
  if (numbers_in_doubt()) {
    return Invalid(
        "{}: numbers such as '{}' may have a decimal mark or a thousands separator; give --decimal "
        "point or comma",
        lines.name(), Excerpt(numbers.doubtful()));
  }
  layout.time_format.order = options.date_order ? options.date_order : dates.order();
  layout.decimal_mark = options.decimal_mark ? options.decimal_mark : numbers.mark();
  return OkStatus();
}

}  // namespace

bool SaysNoValue(std::string_view cell) {
  return IsOneOf(cell, {"null", "n/a", "#n/a", "na", "none", "-", "\\n"});
}

std::optional<double> ParseTruth(std::string_view cell) {
  if (!IsOneOf(cell, {"true", "false"})) return std::nullopt;
  return cell.size() == 4 ? 1 : 0;
}

StatusOr<CsvLayout> CsvLayout::Detect(LineReader& lines, const ReadOptions& options) {
  CsvLayout layout;
  SB_ASSIGN_OR_RETURN(layout.separator, FindSeparator(lines, options));
  SB_ASSIGN_OR_RETURN(const std::vector<Row> rows,
                      ReadSample(lines, layout.separator, kSampleRows));
  if (rows.empty()) return Invalid("{}: the file has no rows", lines.name());
  SB_RETURN_IF_ERROR(
      WithContext(LayoutFinder(rows, options, layout).Find(lines.name()), lines.name()));
  SB_RETURN_IF_ERROR(SettleDoubts(lines, options, layout));
  return layout;
}

std::string CsvLayout::Describe(const ReadOptions& options) const {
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
  const auto name_of = [&](size_t i) {
    return header.empty() || header[i].empty() ? fmt::format("column {}", i + 1)
                                               : Excerpt(header[i]);
  };
  return fmt::format("CSV from line {}{}; times: {}{} ({}); values: {}{}; labels: {}",
                     first_data_line, header.empty() ? ", no header" : "", name_of(time_column),
                     time_of_day_column ? " and " + name_of(*time_of_day_column) : "",
                     time_format.Describe(options), list(values),
                     decimal_mark == ',' ? " (decimal comma)" : "", list(labels));
}

}  // namespace silverback::client
