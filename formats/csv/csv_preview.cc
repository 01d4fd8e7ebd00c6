#include "silverback/formats/csv/csv_preview.h"

#include <algorithm>

namespace silverback::formats {
namespace {

struct SeparatorScore {
  char separator = ',';
  size_t rows_with_time = 0;
  size_t rows = 0;  // Those with more than one cell.
};

template <typename IsTime>
SeparatorScore BestSeparator(LineReader& lines, IsTime is_time) {
  SeparatorScore best;
  for (const char separator : {'\t', ';', ',', '|', ' '}) {
    SeparatorScore score{separator};
    std::vector<PreviewRow> rows;
    ReadPreview(lines, separator, 2 * kMaxTitleRows, rows).IgnoreError();
    for (const PreviewRow& row : rows) {
      if (row.cells.size() < 2) continue;
      score.rows_with_time += std::ranges::any_of(row.cells, is_time) ? 1 : 0;
      ++score.rows;
    }
    // Many times and titles contain a space, so a space is the separator only if no other candidate
    // comes close.
    if (separator == ' ' ? best.rows * 2 < score.rows_with_time
                         : score.rows_with_time > best.rows_with_time ||
                               (best.rows_with_time == 0 && score.rows > best.rows))
      best = score;
  }
  return best;
}

}  // namespace

StatusOr<bool> ReadPreview(LineReader& lines, char separator, size_t max_rows,
                           std::vector<PreviewRow>& rows) {
  constexpr size_t kPreviewBytes = size_t{4} << 20;
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, separator);

  CsvRow row;
  for (size_t bytes = 0; rows.size() < max_rows && (bytes < kPreviewBytes || rows.size() < 3);) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) return true;
    rows.push_back({row.line, {row.cells.begin(), row.cells.end()}, {}});
    if (rows.size() == 1) rows[0].untrimmed = rows[0].cells;
    for (std::string& cell : rows.back().cells) {
      bytes += cell.size() + sizeof(std::string);
      cell = std::string(WithoutBlanks(cell));
    }
  }
  return false;
}

StatusOr<char> FindSeparator(LineReader& lines, const ReadOptions& options) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> first, lines.Next());
  if (const std::optional<char> named = SeparatorNamedBy(first.value_or(""))) return *named;
  if (first.value_or("").starts_with("__name__,")) return ',';
  const auto is_time = [&](const std::string& cell) {
    return KindOfTime(cell, options) != TimeKind::kNone;
  };
  const SeparatorScore by_times = BestSeparator(lines, is_time);
  if (by_times.rows_with_time * 2 > by_times.rows) return by_times.separator;
  // Many readings look like years, so periods count only where times are scarce.
  return BestSeparator(lines,
                       [&](const std::string& cell) {
                         const std::optional<Period> period = ParsePeriod(cell);
                         return is_time(cell) ||
                                (period && (period->unit != PeriodUnit::kYear || cell.size() == 4));
                       })
      .separator;
}

}  // namespace silverback::formats
