#include "silverback/formats/csv/csv_preview.h"

#include <algorithm>

namespace silverback::formats {

Status ReadPreview(LineReader& lines, char separator, size_t max_rows,
                   std::vector<PreviewRow>& rows) {
  constexpr size_t kPreviewBytes = size_t{4} << 20;
  SB_RETURN_IF_ERROR(lines.Rewind());
  CsvRowReader reader(lines, separator);

  CsvRow row;
  for (size_t bytes = 0; rows.size() < max_rows && (bytes < kPreviewBytes || rows.size() < 3);) {
    SB_ASSIGN_OR_RETURN(const bool found, reader.Next(row));
    if (!found) break;
    rows.push_back({row.line, {row.cells.begin(), row.cells.end()}, {}});
    if (rows.size() == 1) rows[0].untrimmed = rows[0].cells;
    for (std::string& cell : rows.back().cells) {
      bytes += cell.size() + sizeof(std::string);
      cell = std::string(WithoutBlanks(cell));
    }
  }
  return OkStatus();
}

StatusOr<char> FindSeparator(LineReader& lines, const ReadOptions& options) {
  SB_RETURN_IF_ERROR(lines.Rewind());
  SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> first, lines.Next());
  if (const std::optional<char> named = SeparatorNamedBy(first.value_or(""))) return *named;
  if (first.value_or("").starts_with("__name__,")) return ',';
  char best = ',';
  std::pair<size_t, size_t> best_score;
  for (const char separator : {'\t', ';', ',', '|', ' '}) {
    std::pair<size_t, size_t> score;
    std::vector<PreviewRow> rows;
    ReadPreview(lines, separator, 2 * kMaxTitleRows, rows).IgnoreError();
    for (const PreviewRow& row : rows) {
      if (row.cells.size() < 2) continue;
      const auto is_time = [&](const std::string& cell) {
        return KindOfTime(cell, options) != TimeKind::kNone;
      };
      score.first += std::ranges::any_of(row.cells, is_time) ? 1 : 0;
      ++score.second;
    }
    // Many times and titles contain a space, so a space is the separator only if no other candidate
    // comes close.
    if (separator == ' '
            ? best_score.second * 2 < score.first
            : score.first > best_score.first || (best_score.first == 0 && score > best_score)) {
      std::tie(best, best_score) = std::pair(separator, score);
    }
  }
  return best;
}

}  // namespace silverback::formats
