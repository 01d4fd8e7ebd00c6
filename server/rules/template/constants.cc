#include "silverback/server/rules/template/constants.h"

#include <absl/strings/ascii.h>

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>

#include "silverback/query/text_scanner.h"
#include "silverback/server/rules/template/runes.h"

namespace silverback::server::templates {
namespace {

template <typename Number, typename Format>
std::optional<Number> ParseWhole(std::string_view text, Format format) {
  Number number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, format);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

std::optional<Value> ParseNumber(const std::string& written) {
  if (written.ends_with('_') || written.find("__") != std::string::npos) return std::nullopt;
  std::string text = absl::AsciiStrToLower(written);
  std::erase(text, '_');
  const std::string sign = text.starts_with('-') ? "-" : "";
  if (text.starts_with('-') || text.starts_with('+')) text.erase(0, 1);
  if (text.empty() || (!query::IsDigit(text[0]) && text[0] != '.')) return std::nullopt;

  int base = text.starts_with("0x")   ? 16
             : text.starts_with("0o") ? 8
             : text.starts_with("0b") ? 2
                                      : 10;
  if (base != 10) text.erase(0, 2);
  if (text.find_first_of(base == 16 ? "p" : ".e") != std::string::npos && base >= 10) {
    const std::optional<double> number = ParseWhole<double>(
        sign + text, base == 16 ? std::chars_format::hex : std::chars_format::general);
    return number ? std::optional(Value{*number}) : std::nullopt;
  }
  if (base == 10 && text.starts_with('0')) base = 8;
  const std::optional<int64_t> number = ParseWhole<int64_t>(sign + text, base);
  return number ? std::optional(Value{Integer{*number}}) : std::nullopt;
}

}  // namespace

StatusOr<Value> ParseConstant(const Token& token) {
  if (token.kind == Token::Kind::kNumber) {
    if (std::optional<Value> number = ParseNumber(token.text)) return *std::move(number);
    return Invalid("illegal number syntax: {}", Quote(token.text));
  }
  // PromQL has Go's escapes.
  StatusOr<std::string> text = query::TextScanner(token.text).TakeString();
  if (!text.ok()) return Invalid("invalid syntax in {}: {}", token.text, MessageOf(text.status()));
  if (token.text[0] == '`') std::erase(*text, '\r');
  if (token.kind == Token::Kind::kString) return Value{*std::move(text)};
  if (CountRunes(*text) != 1) return Invalid("malformed character constant: {}", token.text);
  std::string_view rune = *text;
  return IntValue(TakeRune(rune));
}

}  // namespace silverback::server::templates
