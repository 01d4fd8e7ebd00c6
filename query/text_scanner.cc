#include "silverback/query/text_scanner.h"

#include <algorithm>
#include <charconv>
#include <cstdint>

#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

bool IsContinuationByte(char c) { return (c & 0xc0) == 0x80; }

}  // namespace

void PutUtf8(std::string& out, uint32_t code) {
  const int extra = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  constexpr uint8_t kLeads[] = {0x00, 0xc0, 0xe0, 0xf0};
  out += static_cast<char>(kLeads[extra] | (code >> (6 * extra)));
  for (int i = extra - 1; i >= 0; --i) out += static_cast<char>(0x80 | ((code >> (6 * i)) & 0x3f));
}

Status CheckQueryLength(size_t bytes) {
  // Grafana turns "All" into a regular expression that lists every value.
  constexpr size_t kMaxQueryBytes = size_t{1} << 20;
  if (bytes <= kMaxQueryBytes) return OkStatus();
  return Invalid("the query has {} bytes; the limit is {}", bytes, kMaxQueryBytes);
}

bool IsDigit(char c) { return c >= '0' && c <= '9'; }

bool IsWordChar(char c) {
  return IsDigit(c) || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_';
}

void TextScanner::SkipBlanks() {
  while (true) {
    at_ = std::min(text_.find_first_not_of(" \t\r\n", at_), text_.size());
    if (at_ == text_.size() || text_[at_] != '#') return;
    at_ = std::min(text_.find('\n', at_), text_.size());
  }
}

size_t TextScanner::position() {
  SkipBlanks();
  return at_;
}

bool TextScanner::AtEnd() { return position() == text_.size(); }

char TextScanner::Peek() { return AtEnd() ? '\0' : text_[at_]; }

bool TextScanner::Accept(std::string_view token) {
  if (!text_.substr(position()).starts_with(token)) return false;
  at_ += token.size();
  return true;
}

std::string_view TextScanner::TakeWhile(bool (*belongs)(char)) {
  const size_t start = position();
  while (at_ < text_.size() && belongs(text_[at_])) ++at_;
  return text_.substr(start, at_ - start);
}

bool TextScanner::AtString() {
  const char c = Peek();
  return c == '"' || c == '\'' || c == '`';
}

StatusOr<std::string> TextScanner::TakeString() {
  if (!AtString()) return Expected("a quoted string");
  const size_t start = at_;
  const char quote = text_[at_++];
  std::string out;
  while (at_ < text_.size() && (text_[at_] != '\n' || quote == '`')) {
    const char c = text_[at_++];
    if (c == quote) {
      if (!storage::IsUtf8(out)) return ErrorAt(start, "the string is not UTF-8");
      return out;
    }
    if (c == '\\' && quote != '`' && at_ < text_.size()) {
      SB_RETURN_IF_ERROR(TakeEscape(quote, out));
    } else {
      out += c;
    }
  }
  return ErrorAt(start, fmt::format("the string has no closing {}", quote));
}

Status TextScanner::TakeEscape(char quote, std::string& out) {
  constexpr std::string_view kLetters = "abfnrtv\\";
  constexpr std::string_view kMeanings = "\a\b\f\n\r\t\v\\";
  const size_t start = at_ - 1;
  const char kind = text_[at_];
  if (const size_t known = kLetters.find(kind); known != std::string_view::npos || kind == quote) {
    out += kind == quote ? quote : kMeanings[known];
    ++at_;
    return OkStatus();
  }
  const bool octal = IsDigit(kind);
  const size_t length = octal ? 3 : kind == 'x' ? 2 : kind == 'u' ? 4 : kind == 'U' ? 8 : 0;
  if (length == 0) return ErrorAt(start, "unknown escape; a backslash is written \\\\");

  const std::string_view digits = text_.substr(octal ? at_ : at_ + 1, length);
  uint32_t code = 0;
  const char* end =
      std::from_chars(digits.data(), digits.data() + digits.size(), code, octal ? 8 : 16).ptr;
  const bool is_byte = length <= 3;
  if (static_cast<size_t>(end - digits.data()) != length || code > (is_byte ? 0xff : 0x10ffff)) {
    return ErrorAt(start, "the escape is not a valid character code");
  }
  at_ = static_cast<size_t>(end - text_.data());
  if (is_byte) {
    out += static_cast<char>(code);
  } else {
    PutUtf8(out, code);
  }
  return OkStatus();
}

Status TextScanner::Expected(std::string_view what) {
  if (AtEnd()) return ErrorAt(at_, fmt::format("expected {}, found the end", what));
  constexpr size_t kMaxQuotedBytes = 32;
  size_t end = at_ + 1;
  while (end < text_.size() && end - at_ < kMaxQuotedBytes &&
         (IsWordChar(text_[at_]) ? IsWordChar(text_[end]) : IsContinuationByte(text_[end]))) {
    ++end;
  }
  const std::string_view found = text_.substr(at_, end - at_);
  return ErrorAt(at_, storage::IsUtf8(found) ? fmt::format("expected {}, found '{}'", what, found)
                                             : fmt::format("expected {}, found bad UTF-8", what));
}

Status TextScanner::ErrorAt(size_t position, std::string_view message) const {
  const std::string_view before = text_.substr(0, position);
  const std::string_view line = before.substr(before.rfind('\n') + 1);
  return Invalid("{}:{}: {}", std::ranges::count(before, '\n') + 1,
                 line.size() - std::ranges::count_if(line, IsContinuationByte) + 1, message);
}

}  // namespace silverback::query
