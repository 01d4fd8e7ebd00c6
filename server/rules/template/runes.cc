#include "silverback/server/rules/template/runes.h"

#include <fmt/core.h>
#include <re2/re2.h>

#include <cstdint>

#include "silverback/query/text_scanner.h"
#include "silverback/server/relabel/letter_case.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::templates {
namespace {

bool IsInClass(char32_t rune, const RE2& character_class) {
  std::string text;
  query::PutUtf8(text, rune);
  return RE2::FullMatch(text, character_class);
}

}  // namespace

char32_t TakeRune(std::string_view& text) {
  const auto lead = static_cast<uint8_t>(text[0]);
  const size_t size = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (size == 1 || text.size() < size || !storage::IsUtf8(text.substr(0, size))) {
    text.remove_prefix(1);
    return size == 1 ? lead : kReplacementRune;
  }
  char32_t rune = lead & (0x7fU >> size);
  for (size_t i = 1; i < size; ++i) rune = rune << 6 | (text[i] & 0x3f);
  text.remove_prefix(size);
  return rune;
}

size_t CountRunes(std::string_view text) {
  size_t count = 0;
  for (; !text.empty(); ++count) TakeRune(text);
  return count;
}

bool IsPrintable(char32_t rune) {
  if (rune < 0x80) return rune >= ' ' && rune != 0x7f;
  static const RE2 kPrintable(R"([\pL\pM\pN\pP\pS])");
  return IsInClass(rune, kPrintable);
}

bool IsLetterOrDigit(char32_t rune) {
  if (rune < 0x80) return query::IsWordChar(static_cast<char>(rune)) && rune != '_';
  static const RE2 kLetterOrDigit(R"([\pL\p{Nd}])");
  return IsInClass(rune, kLetterOrDigit);
}

std::string Quote(std::string_view text, char quote, bool is_ascii_only) {
  std::string out(1, quote);
  while (!text.empty()) {
    const std::string_view before = text;
    const uint32_t rune = TakeRune(text);
    const std::string_view bytes = before.substr(0, before.size() - text.size());
    if (bytes[0] == quote || rune == '\\') {
      (out += '\\') += bytes;
    } else if (rune >= '\a' && rune <= '\r') {
      (out += '\\') += "abtnvfr"[rune - '\a'];
    } else if (bytes.size() == 1 && (rune < ' ' || rune >= 0x7f)) {
      out += fmt::format("\\x{:02x}", static_cast<uint8_t>(bytes[0]));
    } else if (rune < 0x80 || (!is_ascii_only && IsPrintable(rune))) {
      out += bytes;
    } else {
      out += rune < 0x10000 ? fmt::format("\\u{:04x}", rune) : fmt::format("\\U{:08x}", rune);
    }
  }
  return out + quote;
}

std::string ToTitle(std::string_view text) {
  // Unicode lets one of these stand inside a word.
  const auto is_inner_mark = [](char32_t rune) {
    return rune == '\'' || rune == '.' || rune == ':' || rune == U'’' || rune == U'·';
  };
  std::string out;
  bool is_in_word = false;
  for (char32_t last = 0; !text.empty();) {
    const char32_t rune = TakeRune(text);
    std::string letter;
    query::PutUtf8(letter, rune);
    if (std::string upper = ToUpper(letter); upper != letter || ToLower(letter) != letter) {
      if (!is_in_word) letter = std::move(upper);
      is_in_word = true;
    } else if (is_inner_mark(rune) ? is_inner_mark(last) : rune != '_' && !IsLetterOrDigit(rune)) {
      is_in_word = false;
    }
    out += letter;
    last = rune;
  }
  return out;
}

}  // namespace silverback::server::templates
