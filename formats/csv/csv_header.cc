#include <re2/re2.h>

#include <algorithm>

#include "silverback/formats/csv/csv_calendar.h"
#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/csv/csv_preview.h"
#include "silverback/formats/text/local_number.h"

namespace silverback::formats {
namespace {

size_t FilledWidth(const PreviewRow& row) {
  size_t width = row.cells.size();
  while (width > 0 && row.cells[width - 1].empty()) --width;
  return width;
}

// Some disorder is allowed, because a table that is grouped by series goes back in time at each new
// series.
bool IsMostlyInOrder(const std::vector<double>& counts) {
  size_t rises = 0;
  size_t falls = 0;
  for (size_t i = 1; i < counts.size(); ++i) {
    rises += counts[i] > counts[i - 1] ? 1 : 0;
    falls += counts[i] < counts[i - 1] ? 1 : 0;
  }
  return std::min(rises, falls) <= 1 + counts.size() / 5;
}

class HeaderFinder {
 public:
  HeaderFinder(PreviewRows rows, const ReadOptions& options, CsvLayout& layout)
      : rows_(rows),
        top_(rows.first(std::min(rows.size(), kMaxTitleRows))),
        options_(options),
        layout_(layout) {}

  StatusOr<PreviewRows> Find() {
    const auto exported = std::ranges::find_if(top_, IsExportHeader);
    layout_.is_export = exported != top_.end();
    if (layout_.is_export) {
      layout_.time_column = exported->cells.size() - 2;
    } else {
      SB_RETURN_IF_ERROR(FindTimeColumn());
    }
    SB_ASSIGN_OR_RETURN(const PreviewRow* const header,
                        layout_.is_export ? &*exported : FindHeader());
    const PreviewRows data = SplitOffHeader(header);
    layout_.is_flux =
        std::ranges::all_of(std::array{"_value", "_field", "_measurement"}, [&](const char* name) {
          return !layout_.is_export && std::ranges::count(layout_.header, name) > 0;
        });
    FindTimeFormat(data);
    return data;
  }

 private:
  struct Candidate {
    int rank;
    size_t column;
    bool is_guess;  // A number in a column that no name marks as the time.
    bool in_order;
    size_t rows;  // How many of the last rows have a time in it.
  };

  // `export` writes the columns __name__, the other labels, timestamp and value.
  static bool IsExportHeader(const PreviewRow& row) {
    const size_t width = row.cells.size();
    return width >= 3 && Lowercase(row[0]) == "__name__" &&
           Lowercase(row[width - 2]) == "timestamp" && Lowercase(row[width - 1]) == "value";
  }

  // A cell that ends in a colon, such as "Date:", belongs to a preamble and not to the header.
  bool NamesTheTime(const std::string& cell) const {
    if (!options_.time_column.empty())
      return Lowercase(WithoutCommentMark(cell)) ==
             Lowercase(WithoutCommentMark(options_.time_column));
    return !cell.ends_with(':') &&
           (IsTimeName(cell) || (layout_.time_format.period && IsPeriodName(cell)));
  }

  bool HasTime(const PreviewRow& row) const {
    const std::string& cell = row[layout_.time_column];
    if (!layout_.time_format.period) return KindOfTime(cell, options_) != TimeKind::kNone;
    const std::optional<Period> period = ParsePeriod(cell);
    return period && period->unit == layout_.time_format.period;
  }
  bool HasNumber(const PreviewRow& row) const {
    for (size_t i = 0; i < row.cells.size(); ++i) {
      if (i != layout_.time_column && IsNumber(row[i])) return true;
    }
    return false;
  }

  // Ranks a column as the time column, or returns nullopt if it holds no times. A time-like header
  // counts most. Next, dates beat numbers, which may be readings. But among columns with such a
  // header, a Unix time wins because it is the most exact.
  std::optional<Candidate> RankTimeColumn(size_t column, bool named) const {
    std::array<size_t, 4> kinds{};
    std::vector<double> counts;
    for (const PreviewRow& row : rows_.last(std::min(rows_.size(), 2 * kMaxTitleRows))) {
      const TimeKind kind = KindOfTime(row[column], options_);
      if (kind != TimeKind::kNone || IsNumber(row[column])) ++kinds[static_cast<size_t>(kind)];
      if (kind == TimeKind::kUnix) counts.push_back(ParseLocalValue(row[column], '.').value_or(0));
    }
    const auto kind =
        static_cast<int>(std::max_element(kinds.rbegin(), kinds.rend()).base() - kinds.begin() - 1);
    if (kind == 0 || kinds[kind] == 0) return std::nullopt;
    const bool is_count = kind == static_cast<int>(TimeKind::kUnix);
    const bool is_sorted =
        std::ranges::is_sorted(counts) || std::ranges::is_sorted(counts, std::greater());
    const int confidence = named && is_count && !options_.time_unit ? 4 : kind;
    return Candidate{(named ? 8 : 0) + 2 * confidence + (is_sorted ? 1 : 0), column,
                     is_count && !named, IsMostlyInOrder(counts), kinds[kind]};
  }

  // Chooses a column of periods, unless `best` is the likelier time column.
  bool TakePeriods(size_t width, const Candidate* best) {
    static const RE2 kHintsAtTime("(?i)time|epoch|unix|date|stamp|clock|created|utc|sec|_at$|_ts$");
    const size_t ranked_rows = std::min(rows_.size(), 2 * kMaxTitleRows);
    if (best != nullptr &&
        (options_.time_unit || (!best->is_guess && best->rows * 2 > ranked_rows)))
      return false;
    const std::optional<PeriodColumn> periods = FindPeriodColumn(rows_, width, options_);
    if (!periods) return false;
    if (best != nullptr) {
      // A population can pass for a Unix time, and a title can hold a date.
      const bool is_reading = best->is_guess && periods->index <= best->column &&
                              std::ranges::none_of(top_, [&](const PreviewRow& row) {
                                return RE2::PartialMatch(row[best->column], kHintsAtTime);
                              });
      if (!is_reading && best->rows * 2 > std::min(periods->rows, ranked_rows)) return false;
    }
    layout_.time_column = periods->index;
    layout_.time_format.period = periods->unit;
    return true;
  }

  // `unread` is a column that is named as the time. The error advises only flags that can help.
  Status NoTimesError(std::optional<size_t> unread) const {
    if (unread && rows_.size() == 1) return Invalid("it has a header and no rows");
    constexpr std::string_view kStart = "found no column of dates or Unix times";
    if (unread) {
      const auto filled = std::find_if(rows_.rbegin(), rows_.rend(), [&](const PreviewRow& row) {
        return row[*unread].find_first_of("0123456789") != std::string::npos;
      });
      const std::string& cell = (filled == rows_.rend() ? rows_.back() : *filled)[*unread];
      return Invalid("{}, as '{}' is not one that can be read; {}", kStart, Snippet(cell),
                     IsNumber(cell) && !options_.time_unit
                         ? "if it counts from 1970 or is a spreadsheet's day, give --time-unit"
                         : "write it like 2024-01-31T14:05:00+01:00");
    }
    if (!options_.time_column.empty())
      return Invalid("it has no column '{}'", Snippet(options_.time_column));
    if (std::ranges::count_if(rows_.back().cells, IsNumber) < 2) return Invalid("{}", kStart);
    return Invalid(
        "{}; name it with --time-column, and give --time-unit if its numbers have under nine "
        "digits "
        "or are a spreadsheet's days",
        kStart);
  }

  Status FindTimeColumn() {
    const size_t width = FilledWidth(*std::ranges::max_element(rows_, {}, FilledWidth));
    std::vector<Candidate> candidates;
    std::optional<size_t> unread;
    for (size_t i = 0; i < width; ++i) {
      const bool named =
          options_.time_column == std::to_string(i + 1) ||
          std::ranges::any_of(top_, [&](const PreviewRow& row) { return NamesTheTime(row[i]); });
      if (!named && !options_.time_column.empty()) continue;
      const std::optional<Candidate> candidate = RankTimeColumn(i, named);
      if (candidate) candidates.push_back(*candidate);
      if (!candidate && named && !unread) unread = i;
    }
    std::ranges::stable_sort(candidates, std::greater(), &Candidate::rank);
    if (TakePeriods(width, candidates.empty() ? nullptr : candidates.data())) return OkStatus();
    if (candidates.empty() || (candidates[0].is_guess && (unread || !candidates[0].in_order)))
      return NoTimesError(unread);
    layout_.time_column = candidates[0].column;
    if (candidates.size() > 1 && candidates[0].rank == candidates[1].rank &&
        layout_.time_column > 0) {
      return Invalid("columns {} and {} could both hold the times; name one with --time-column",
                     layout_.time_column + 1, candidates[1].column + 1);
    }
    return OkStatus();
  }

  // Returns the header row, or null if there is none. Titles may precede it, and rows of units may
  // follow it.
  StatusOr<const PreviewRow*> FindHeader() const {
    if (options_.header_line > 0) {
      const auto given = std::ranges::find(rows_, options_.header_line, &PreviewRow::line);
      if (given == rows_.end())
        return Invalid("line {} is not one of its first rows", options_.header_line);
      return &*given;
    }
    const auto data = std::ranges::find_if(
        top_, [&](const PreviewRow& row) { return HasTime(row) && HasNumber(row); });
    const PreviewRow* named = nullptr;
    // The adjacent rows that could be the header, nearest to the data first.
    std::vector<const PreviewRow*> unnamed;
    for (auto row = std::make_reverse_iterator(data); row != top_.rend(); ++row) {
      const size_t filled = row->cells.size() - std::ranges::count(row->cells, "");
      const std::string& time = (*row)[layout_.time_column];
      if (filled > 1 && NamesTheTime(time) &&
          (named == nullptr ||
           (named->line == row->line + 1 && FilledWidth(*row) == FilledWidth(*named))))
        named = &*row;
      const bool is_wide = data == top_.end() || filled + 1 >= FilledWidth(*data);
      if (row->cells.size() > 1 && is_wide && (filled > 1 || time.empty()) && !HasTime(*row) &&
          !HasNumber(*row) && !(*row)[0].ends_with(':') &&
          (unnamed.empty() || unnamed.back()->line == row->line + 1)) {
        unnamed.push_back(&*row);
      }
    }
    if (named != nullptr) return named;
    if (unnamed.size() > 1)
      return Invalid("lines {} to {} could each be the header; name it with --header-line",
                     unnamed.back()->line, unnamed[0]->line);
    if (!unnamed.empty()) return unnamed[0];
    // The header's cells may themselves be numbers.
    const PreviewRow& first = top_[0];
    const bool is_numbered =
        data == top_.begin() + 1 && data != top_.end() &&
        FilledWidth(first) >= FilledWidth(*data) &&
        first[layout_.time_column].find_first_of("0123456789") == std::string::npos;
    return is_numbered ? &first : nullptr;
  }

  PreviewRows SplitOffHeader(const PreviewRow* header) {
    PreviewRows data = header == nullptr ? rows_ : rows_.subspan(header - rows_.data() + 1);
    const auto is_data = [&](const PreviewRow& row) {
      return HasTime(row) || HasNumber(row) ||
             (header != nullptr && row[layout_.time_column].find_first_of("0123456789") == 0);
    };
    data = {std::ranges::find_if(data, is_data), data.end()};
    layout_.first_data_line = data.empty() ? rows_.back().line + 1 : data[0].line;
    if (header == nullptr) {
      for (const PreviewRow& row : data)
        layout_.width = std::max(layout_.width, HasTime(row) ? FilledWidth(row) : 0);
      return data;
    }
    // In the output of `export`, blanks are part of a label's name.
    layout_.header =
        layout_.is_export && header == rows_.data() ? header->untrimmed : header->cells;
    layout_.width = std::max(layout_.header.size(), layout_.time_column + 1);
    layout_.header.resize(layout_.width);
    layout_.header[0] = std::string(WithoutCommentMark(layout_.header[0]));
    return data;
  }

  void FindTimeFormat(PreviewRows data) {
    TimeFormat& format = layout_.time_format;
    const auto first =
        std::ranges::find_if(data, [&](const PreviewRow& row) { return HasTime(row); });
    if (first == data.end() || format.period) return;
    const std::string& cell = (*first)[layout_.time_column];
    layout_.time_kind = KindOfTime(cell, options_);
    if (layout_.time_kind != TimeKind::kUnix) {
      layout_.has_dotted_dates = ParseDate(cell).value_or(DateText()).has_dots;
      return;
    }
    // 2023011405 is an hour. As Unix times, hardly any such numbers would all be dates.
    const bool are_hours = std::ranges::all_of(data, [&](const PreviewRow& row) {
      return !HasTime(row) || ParsePeriod(row[layout_.time_column]);
    });
    if (are_hours && !options_.time_unit) {
      format.period = PeriodUnit::kHour;
    } else {
      format.unit = options_.time_unit ? options_.time_unit : GuessUnitOfCell(cell);
    }
  }

  const PreviewRows rows_;
  const PreviewRows top_;
  const ReadOptions& options_;
  CsvLayout& layout_;
};

}  // namespace

StatusOr<PreviewRows> FindHeaderAndTimes(PreviewRows rows, const ReadOptions& options,
                                         CsvLayout& layout) {
  return HeaderFinder(rows, options, layout).Find();
}

}  // namespace silverback::formats
