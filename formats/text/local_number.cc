#include "silverback/formats/text/local_number.h"

#include <arpa/inet.h>

#include <algorithm>

#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

size_t GroupMarkLength(std::string_view text, char decimal_mark) {
  if (text.empty()) return 0;
  if (text[0] == (decimal_mark == '.' ? ',' : '.') || text[0] == ' ' || text[0] == '\'') return 1;
  // A no-break space, a narrow one, a thin one, and the typographer's apostrophe.
  for (const std::string_view mark : {"\u00a0", "\u202f", "\u2009", "\u2019"}) {
    if (text.starts_with(mark)) return mark.size();
  }
  return 0;
}

size_t TakeDigits(std::string_view& text, std::string& out) {
  size_t count = 0;
  while (count < text.size() && text[count] >= '0' && text[count] <= '9') ++count;
  out += text.substr(0, count);
  text.remove_prefix(count);
  return count;
}

}  // namespace

std::optional<std::string> WithoutLocale(std::string_view text, char decimal_mark) {
  std::string plain;
  for (const std::string_view sign : {"-", "\u2212", "+"}) {
    if (!plain.empty() || !text.starts_with(sign)) continue;
    text.remove_prefix(sign.size());
    plain = sign == "+" ? "+" : "-";
  }
  const bool starts_with_zero = text.starts_with('0');
  size_t group = TakeDigits(text, plain);
  if (const std::string_view mark = text.substr(0, GroupMarkLength(text, decimal_mark));
      !mark.empty()) {
    if (group == 0 || group > 3 || starts_with_zero) return std::nullopt;
    while (text.starts_with(mark)) {
      text.remove_prefix(mark.size());
      group = TakeDigits(text, plain);
      // Indian notation has groups of two digits before the last group.
      if (group != 3 && (group != 2 || mark != "," || !text.starts_with(mark))) return std::nullopt;
    }
  }
  if (text.starts_with(decimal_mark)) {
    text.remove_prefix(1);
    plain += '.';
  }
  if (text.find_first_of(".,") != std::string_view::npos) return std::nullopt;
  return plain += text;
}

std::optional<double> ParseLocalValue(std::string_view text, char decimal_mark) {
  if (decimal_mark == '.') {
    if (const std::optional<double> value = ParseValue(text)) return value;
  }
  const std::optional<std::string> plain = WithoutLocale(text, decimal_mark);
  return plain ? ParseValue(*plain) : std::nullopt;
}

bool IsIpAddress(std::string_view text) {
  in_addr address{};
  return std::ranges::count(text, '.') == 3 &&
         inet_pton(AF_INET, std::string(text).c_str(), &address) == 1;
}

void DecimalMarkDetector::Add(std::string_view cell) {
  const size_t at = cell.find_first_of(".,");
  if (at == std::string_view::npos || IsIpAddress(cell)) return;
  const bool with_point = ParseLocalValue(cell, '.').has_value();
  const bool with_comma = ParseLocalValue(cell, ',').has_value();
  if (!with_point && needs_comma_ && cell.find(',') == std::string_view::npos) return;
  if (with_point != with_comma) ++(with_point ? for_point_ : for_comma_);
  if (with_point && with_comma && ambiguous_cell_.empty() &&
      (point_is_ambiguous_ || cell[at] == ','))
    ambiguous_cell_ = cell;
}

std::optional<char> DecimalMarkDetector::mark() const {
  if (for_point_ + for_comma_ == 0) return std::nullopt;
  return for_comma_ > for_point_ ? ',' : '.';
}

}  // namespace silverback::formats
