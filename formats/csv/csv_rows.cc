#include "silverback/formats/csv/csv_rows.h"

#include <algorithm>

#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

bool IsBlank(char c) { return c == ' ' || c == '\t' || c == '\0'; }

std::string_view Trimmed(std::string_view text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  while (!text.empty() && IsBlank(text.back())) text.remove_suffix(1);
  return text;
}

// True if a spreadsheet would run the label as a formula. Numbers such as +Inf and -1 are not
// formulas. A label that already looks escaped is escaped again, so that it reads back unchanged.
bool NeedsFormulaEscape(std::string_view label) {
  label.remove_prefix(std::min(label.find_first_not_of('\''), label.size()));
  return label.find_first_of("=@+-\t\r") == 0 && !ParseValue(label);
}

}  // namespace

std::optional<char> SeparatorNamedBy(std::string_view line) {
  if (line.starts_with('"')) line.remove_prefix(1);
  if (line.size() < 5 || line.size() > 6 ||
      !(line.starts_with("sep=") || line.starts_with("SEP=") || line.starts_with("Sep=")))
    return std::nullopt;
  return line.substr(4, 2) == "\\t" ? '\t' : line[4];
}

StatusOr<bool> CsvRowReader::Next(CsvRow& row) {
  while (true) {
    SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> line, lines_.Next());
    if (!line) return false;
    row.line = lines_.line_number();
    if (row.line == 1 && SeparatorNamedBy(*line)) continue;
    row.cells.clear();
    if (line->find('"') == std::string_view::npos) {
      SplitPlain(*line, row);
    } else {
      SB_RETURN_IF_ERROR(SplitQuoted(*line, row));
    }
    if (separator_ == ' ') std::erase(row.cells, "");
    if (!std::ranges::all_of(row.cells, &std::string_view::empty)) return true;
  }
}

void CsvRowReader::SplitPlain(std::string_view text, CsvRow& row) const {
  for (size_t end = 0; end != std::string_view::npos; text.remove_prefix(end + 1)) {
    end = text.find(separator_);
    row.cells.push_back(Trimmed(text.substr(0, end)));
  }
}

Status CsvRowReader::SplitQuoted(std::string_view text, CsvRow& row) {
  size_t count = 0;
  for (size_t end = 0; end != std::string_view::npos; text.remove_prefix(end + 1)) {
    // Cells are reused, so that a row costs no allocation.
    if (unquoted_.size() < ++count) unquoted_.emplace_back();
    std::string& cell = unquoted_[count - 1];
    cell.clear();
    while (!text.empty() && text[0] != separator_ && IsBlank(text[0])) text.remove_prefix(1);
    if (text.starts_with('"')) {
      text.remove_prefix(1);
      SB_RETURN_IF_ERROR(TakeQuoted(text, row, cell));
    }
    end = text.find(separator_);
    const std::string_view rest = Trimmed(text.substr(0, end));
    if (!rest.empty() && cell.find_first_of("\r\n") != std::string::npos) {
      return Invalid("{}:{}: a stray quote runs on to line {}", lines_.name(), row.line,
                     lines_.line_number());
    }
    // Text after a closing quote is malformed, and must not run together with the cell.
    if (!rest.empty() && !cell.empty()) cell = fmt::format("\"{}\"", cell);
    cell += rest;
  }
  row.cells.assign(unquoted_.begin(), unquoted_.begin() + static_cast<ptrdiff_t>(count));
  return OkStatus();
}

Status CsvRowReader::TakeQuoted(std::string_view& text, const CsvRow& row, std::string& cell) {
  constexpr size_t kMaxCellBytes = size_t{1} << 20;
  while (true) {
    const size_t quote = text.find('"');
    cell += text.substr(0, quote);
    if (quote == std::string_view::npos) {
      cell += lines_.ending();
      SB_ASSIGN_OR_RETURN(const std::optional<std::string_view> more,
                          lines_.Next(/*in_cell=*/true));
      if (!more || cell.size() > kMaxCellBytes) {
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
                      Trimmed(label) != label || label.starts_with("\ufeff");
  if (quoted) out += '"';
  if (NeedsFormulaEscape(label)) out += '\'';
  for (const char c : label) out.append(c == '"' ? 2 : 1, c);
  if (quoted) out += '"';
}

std::string_view WithoutBlanks(std::string_view cell) { return Trimmed(cell); }

std::string_view LabelOfCell(std::string_view cell) {
  return cell.starts_with('\'') && NeedsFormulaEscape(cell) ? cell.substr(1) : cell;
}

}  // namespace silverback::formats
