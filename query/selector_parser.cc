#include "silverback/query/selector_parser.h"

#include <optional>

#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

using storage::Matcher;
using storage::MatchOp;

bool IsBareNameChar(char c) {
  constexpr std::string_view kReserved = "{}()[]\"'`,=!~#";
  return static_cast<unsigned char>(c) > ' ' && kReserved.find(c) == std::string_view::npos;
}

std::optional<MatchOp> TakeOperator(TextScanner& scanner) {
  if (scanner.Accept("=~")) return MatchOp::kRegex;
  if (scanner.Accept("!~")) return MatchOp::kNotRegex;
  if (scanner.Accept("!=")) return MatchOp::kNotEqual;
  if (scanner.Accept("=")) return MatchOp::kEqual;
  return std::nullopt;
}

StatusOr<Matcher> ParseMatcher(TextScanner& scanner) {
  const bool quoted = scanner.AtString();
  std::string name;
  if (quoted) {
    SB_ASSIGN_OR_RETURN(name, scanner.TakeString());
  } else {
    if (!IsDigit(scanner.Peek())) name = scanner.TakeWhile(IsWordChar);
    if (name.empty()) return scanner.Expected("a label name or '}'");
  }
  const std::optional<MatchOp> op = TakeOperator(scanner);
  if (!op) {
    if (!quoted) return scanner.Expected("one of =, !=, =~ and !~");
    return Matcher::Equal(std::string(storage::kNameLabel), std::move(name));
  }
  const size_t value_position = scanner.position();
  SB_ASSIGN_OR_RETURN(std::string value, scanner.TakeString());
  StatusOr<Matcher> matcher = Matcher::Make(std::move(name), *op, std::move(value));
  if (!matcher.ok()) return scanner.ErrorAt(value_position, MessageOf(matcher.status()));
  return matcher;
}

StatusOr<storage::Selector> Parse(TextScanner& scanner) {
  storage::Selector selector;
  if (const std::string_view name = scanner.TakeWhile(IsBareNameChar); !name.empty()) {
    selector.push_back(Matcher::Equal(std::string(storage::kNameLabel), std::string(name)));
  } else if (scanner.Peek() != '{') {
    return scanner.Expected("a metric name or '{'");
  }
  storage::RegexQuota quota;
  if (scanner.Peek() == '{') SB_RETURN_IF_ERROR(ParseMatchers(scanner, quota, selector));
  if (!scanner.AtEnd()) return scanner.Expected("the end of the selector");
  return selector;
}

}  // namespace

Status ParseMatchers(TextScanner& scanner, storage::RegexQuota& quota,
                     storage::Selector& selector) {
  const bool named = !selector.empty();
  if (!scanner.Accept("{")) return scanner.Expected("'{'");
  while (!scanner.Accept("}")) {
    const size_t position = scanner.position();
    if (selector.size() == storage::kMaxMatchers) {
      return scanner.ErrorAt(position,
                             fmt::format("a selector may have {} matchers", storage::kMaxMatchers));
    }
    SB_ASSIGN_OR_RETURN(Matcher matcher, ParseMatcher(scanner));
    SB_RETURN_IF_ERROR(quota.Charge(matcher));
    if (named && matcher.name() == storage::kNameLabel) {
      return scanner.ErrorAt(position, "the metric name is given twice");
    }
    selector.push_back(std::move(matcher));
    if (!scanner.Accept(",") && scanner.Peek() != '}') return scanner.Expected("',' or '}'");
  }
  return OkStatus();
}

StatusOr<storage::Selector> ParseSelector(std::string_view text) {
  SB_RETURN_IF_ERROR(CheckQueryLength(text.size()));
  TextScanner scanner(text);
  StatusOr<storage::Selector> selector = Parse(scanner);
  if (!selector.ok()) return WithContext(selector.status(), "invalid selector");
  return selector;
}

}  // namespace silverback::query
