#include "silverback/query/promql/tokens.h"

#include <algorithm>

namespace silverback::query::promql {

Status TooDeep(TextScanner& scanner) {
  return scanner.ErrorAt(
      scanner.position(),
      fmt::format("the expression is nested over {} deep, counting each operator of a chain",
                  kMaxDepth));
}

std::string_view NameOf(Operator op) {
  return std::ranges::find(kOperators, op, &Spelling::op)->text;
}

const Spelling* TakeOperator(TextScanner& scanner, int weakest) {
  const size_t at = scanner.position();
  for (const Spelling& spelling : kOperators) {
    const std::string_view text = spelling.text;
    if (!(IsWordChar(text[0]) ? AcceptWord(scanner, text) : scanner.Accept(text))) continue;
    if (spelling.precedence >= weakest) return &spelling;
    break;
  }
  scanner.Rewind(at);
  return nullptr;
}

bool IsMetricNameChar(char c) { return IsWordChar(c) || c == ':'; }

std::string Lowered(std::string_view word) {
  std::string lower(word);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

bool AcceptWord(TextScanner& scanner, std::string_view word) {
  const size_t at = scanner.position();
  if (Lowered(scanner.TakeWhile(IsMetricNameChar)) == word) return true;
  scanner.Rewind(at);
  return false;
}

bool AtWord(TextScanner& scanner, std::string_view word) {
  const size_t at = scanner.position();
  const bool found = AcceptWord(scanner, word);
  scanner.Rewind(at);
  return found;
}

bool AcceptCall(TextScanner& scanner, std::string_view word) {
  const size_t at = scanner.position();
  if (AcceptWord(scanner, word) && scanner.Accept("(")) return true;
  scanner.Rewind(at);
  return false;
}

Status Require(TextScanner& scanner, std::string_view token) {
  return scanner.Accept(token) ? OkStatus() : scanner.Expected(fmt::format("'{}'", token));
}

}  // namespace silverback::query::promql
