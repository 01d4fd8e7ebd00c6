#include "silverback/client/files/csv_rows.h"

#include <algorithm>

#include "silverback/client/files/value_text.h"

namespace silverback::client {
namespace {

char GuessSeparator(std::string_view line) {
  std::string unquoted;
  bool quoted = false;
  for (const char c : line) {
    quoted ^= c == '"';
    if (!quoted) unquoted += c;
  }
  return std::ranges::max({',', ';', '\t'}, {},
                          [&](char c) { return std::ranges::count(unquoted, c); });
}

// Numbers such as +Inf and -1 are no formulas. A label that looks guarded is guarded again.
bool NeedsGuard(std::string_view label) {
  label.remove_prefix(std::min(label.find_first_not_of('\''), label.size()));
  return label.find_first_of("=@+-\t\r") == 0 && !ParseValue(label);
}

}  // namespace

StatusOr<bool> CsvRowReader::Next(CsvRow& row) {
  while (true) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines_.Next());
    if (!line) return false;
    if (line->find_first_not_of(" \t,;") == std::string_view::npos) continue;
    if (separator_ == 0) separator_ = GuessSeparator(*line);
    row.line = lines_.line_number();
    SB_RETURN_IF_ERROR(Split(*line, row));
    if (!std::ranges::all_of(row.cells, &std::string::empty)) return true;
  }
}

Status CsvRowReader::Split(std::string_view text, CsvRow& row) {
  const auto is_blank = [&](char c) { return c != separator_ && (c == ' ' || c == '\t'); };
  for (size_t count = 1;; ++count) {
    // Cells are reused, so that a row costs no allocation.
    if (row.cells.size() < count) row.cells.emplace_back();
    std::string& cell = row.cells[count - 1];
    cell.clear();
    while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
    if (text.starts_with('"')) {
      text.remove_prefix(1);
      SB_RETURN_IF_ERROR(TakeQuoted(text, row, cell));
    }
    const size_t end = text.find(separator_);
    std::string_view rest = text.substr(0, end);
    while (!rest.empty() && is_blank(rest.back())) rest.remove_suffix(1);
    // Text after a closing quote is malformed, and must not run together with the cell.
    if (!rest.empty() && !cell.empty()) cell = fmt::format("\"{}\"", cell);
    cell += rest;
    if (end == std::string_view::npos) {
      row.cells.resize(count);
      return OkStatus();
    }
    text.remove_prefix(end + 1);
  }
}

Status CsvRowReader::TakeQuoted(std::string_view& text, const CsvRow& row, std::string& cell) {
  constexpr size_t kLongestCell = size_t{1} << 20;
  while (true) {
    const size_t quote = text.find('"');
    cell += text.substr(0, quote);
    if (quote == std::string_view::npos) {
      cell += lines_.ending();
      SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> more, lines_.Next());
      if (!more || cell.size() > kLongestCell) {
        return Invalid("{}:{}: a quote is never closed", lines_.name(), row.line);
      }
      text = *more;
      continue;
    }
    text.remove_prefix(quote + 1);
    if (!text.starts_with('"')) return OkStatus();
    cell += '"';
    text.remove_prefix(1);
  }
}

void AppendLabelCell(std::string& out, std::string_view label) {
  const bool quoted = label.find_first_of(",;\t\"\r\n") != std::string_view::npos ||
                      label.starts_with(' ') || label.ends_with(' ');
  if (quoted) out += '"';
  if (NeedsGuard(label)) out += '\'';
  for (const char c : label) out.append(c == '"' ? 2 : 1, c);
  if (quoted) out += '"';
}

std::string_view LabelOfCell(std::string_view cell) {
  return cell.starts_with('\'') && NeedsGuard(cell) ? cell.substr(1) : cell;
}

}  // namespace silverback::client
