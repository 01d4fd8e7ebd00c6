#include "silverback/query/promql/literals.h"

#include <charconv>
#include <cmath>
#include <optional>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/tokens.h"
#include "silverback/query/windows/grid.h"
#include "silverback/query/windows/reducers.h"

namespace silverback::query::promql {
namespace {

bool IsNumberChar(char c) { return IsWordChar(c) || c == '.'; }

std::optional<double> ParseInteger(std::string_view digits, int base) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number, base);
  if (error != std::errc() || end != digits.end()) return std::nullopt;
  return static_cast<double>(number);
}

std::optional<double> ParseLiteral(std::string text) {
  if (text.ends_with('_') || text.find("__") != std::string::npos) return std::nullopt;
  std::erase(text, '_');
  if (text.starts_with("0x") || text.starts_with("0X")) return ParseInteger(text.substr(2), 16);
  if (text.starts_with('0')) {
    if (const std::optional<double> octal = ParseInteger(text, 8)) return octal;
  }
  return ParseFloat(text);
}

double TakeSign(TextScanner& scanner) {
  if (scanner.Accept("-")) return -1;
  scanner.Accept("+");
  return 1;
}

}  // namespace

bool AtNumber(TextScanner& scanner) { return IsDigit(scanner.Peek()) || scanner.Peek() == '.'; }

StatusOr<Literal> TakeNumber(TextScanner& scanner, std::string_view what) {
  if (!AtNumber(scanner)) return scanner.Expected(what);
  const size_t start = scanner.position();
  std::string text(scanner.TakeWhile(IsNumberChar));
  const bool in_exponent =
      (text.ends_with('e') || text.ends_with('E')) && text.find_first_of("xX") == std::string::npos;
  const char sign = scanner.Peek();
  if (in_exponent && (sign == '+' || sign == '-') && scanner.position() == start + text.size()) {
    scanner.Rewind(start + text.size() + 1);
    (text += sign) += scanner.TakeWhile(IsNumberChar);
  }
  if (const std::optional<int64_t> ms = ParseDuration(text)) {
    return Literal{Seconds(*ms), /*has_unit=*/!IsDigit(text.back())};
  }
  if (const std::optional<double> number = ParseLiteral(text)) return Literal{*number};
  return scanner.ErrorAt(
      start,
      fmt::format("expected a number, or a duration such as 1h30m of up to {}, found '{:.40}'",
                  FormatDuration(kLongestDuration), text));
}

StatusOr<double> TakeSignedNumber(TextScanner& scanner) {
  const double sign = TakeSign(scanner);
  if (AcceptWord(scanner, "nan")) return kNaN;
  if (AcceptWord(scanner, "inf")) return sign * HUGE_VAL;
  SB_ASSIGN_OR_RETURN(const Literal number, TakeNumber(scanner, "a number"));
  return sign * number.value;
}

StatusOr<int64_t> TakeMilliseconds(TextScanner& scanner, std::string_view what, int64_t limit_ms) {
  const size_t start = scanner.position();
  const double sign = TakeSign(scanner);
  SB_ASSIGN_OR_RETURN(const Literal seconds, TakeNumber(scanner, what));
  if (seconds.value > Seconds(limit_ms)) {
    return scanner.ErrorAt(start, fmt::format("expected at most {} seconds", limit_ms / 1000));
  }
  return std::llround(sign * seconds.value * 1000);
}

}  // namespace silverback::query::promql
