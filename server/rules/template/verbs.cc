#include "silverback/server/rules/template/verbs.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <string_view>
#include <utility>

#include "silverback/query/number_text.h"
#include "silverback/query/text_scanner.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/template_limits.h"
#include "silverback/server/rules/template/time_methods.h"

namespace silverback::server::templates {
namespace {

std::string ToChars(double value, std::chars_format format, std::optional<size_t> precision) {
  std::string text(precision.value_or(0) + 330, '\0');
  char* const end = text.data() + text.size();
  const std::to_chars_result result =
      precision ? std::to_chars(text.data(), end, value, format, static_cast<int>(*precision))
                : std::to_chars(text.data(), end, value, format);
  text.resize(static_cast<size_t>(result.ptr - text.data()));
  return text;
}

// Returns the digits of a finite number that is not negative. `letter` is in lower case.
std::string DigitsOf(double value, char letter, std::optional<size_t> precision) {
  int exponent = 0;
  switch (letter) {
    case 'e':
      return ToChars(value, std::chars_format::scientific, precision.value_or(6));
    case 'f':
      return ToChars(value, std::chars_format::fixed, precision.value_or(6));
    case 'b':
      exponent = std::max(value == 0 ? -1022 : std::ilogb(value), -1022) - 52;
      return fmt::format("{:.0f}p{:+}", std::ldexp(value, -exponent), exponent);
    case 'x': {
      if (value != 0) exponent = std::ilogb(value);
      std::string digits = ToChars(std::ldexp(value, -exponent), std::chars_format::hex, precision);
      if (digits[0] == '2') {
        digits[0] = '1';
        ++exponent;
      }
      return fmt::format("0x{}p{:+03}", digits.substr(0, digits.find('p')), exponent);
    }
    default:
      return precision ? ToChars(value, std::chars_format::general, precision)
                       : query::FormatGenerally(value);
  }
}

// Adds a decimal point if there is none, and then zeros until `wanted` digits are significant.
void KeepPointAndZeros(std::string& digits, char exponent_mark, size_t wanted) {
  const size_t end = std::min(digits.find(exponent_mark), digits.size());
  std::string head = digits.substr(0, end);
  const size_t first = head == "0" ? 0 : std::min(head.find_first_not_of("0."), end);
  const size_t significant = end - first - (head.find('.', first) == std::string::npos ? 0 : 1);
  if (head.find('.') == std::string::npos) head += '.';
  head.append(wanted - std::min(wanted, significant), '0');
  digits.replace(0, end, head);
}

bool CanBackquote(std::string_view text) {
  while (!text.empty()) {
    const size_t before = text.size();
    const char32_t rune = TakeRune(text);
    const bool is_malformed = rune == kReplacementRune && before - text.size() == 1;
    if (is_malformed || (rune < ' ' && rune != '\t') || rune == '`' || rune == 0x7f ||
        rune == 0xfeff) {
      return false;
    }
  }
  return true;
}

class VerbPrinter {
 public:
  VerbPrinter(std::string& out, Verb verb) : out_(out), verb_(verb) {
    if (verb_.letter != 'v') return;
    names_fields_ = std::exchange(verb_.plus, false);
    is_go_syntax_ = std::exchange(verb_.sharp, false);
  }

  void Print(const Value& value, size_t depth = 0) {
    if (out_.size() > kMaxTextBytes || TryPrint(value, depth)) return;
    out_ += "%!";
    query::PutUtf8(out_, verb_.letter);
    out_ += '(';
    if (value.Is<Nil>()) {
      out_ += "<nil>";
    } else {
      (out_ += TypeNameOf(value)) += '=';
      const char32_t letter = std::exchange(verb_.letter, 'v');
      const auto* const integer = value.As<Integer>();
      Print(integer != nullptr ? Value{Integer{integer->value}} : value);
      verb_.letter = letter;
    }
    out_ += ')';
  }

 private:
  bool IsOneOf(std::u32string_view letters) const {
    return letters.find(verb_.letter) != std::u32string_view::npos;
  }

  // These four return false if the verb does not apply to the type.
  bool TryPrint(const Value& value, size_t depth) {
    if (verb_.letter == 'T') return Pad(Truncated(TypeNameOf(value)));
    if (value.Is<Nil>()) return (verb_.letter == 'v' || depth > 0) && Pad("<nil>");
    if (IsOneOf(U"pw")) return false;
    if (const auto* const text = value.As<std::string>()) return PrintString(*text);
    if (const auto* const number = value.As<double>()) return PrintFloat(*number);
    if (const auto* const truth = value.As<bool>())
      return IsOneOf(U"tv") && Pad(*truth ? "true" : "false");
    if (IsOneOf(U"vsxXq") && !(is_go_syntax_ && value.Is<Integer>())) {
      if (const std::optional<std::string> text = OwnTextOf(value)) return PrintString(*text);
    }
    if (const auto* const integer = value.As<Integer>()) return PrintInteger(integer->value);
    if (value.Is<Time>() || value.Is<Histogram>()) return false;
    PrintMembers(value, depth);
    return true;
  }

  bool PrintString(std::string_view whole) {
    if (IsOneOf(U"xX")) return PrintHexadecimal(whole.substr(0, verb_.precision.value_or(-1)));
    const std::string_view text = Truncated(whole);
    if (verb_.letter != 'q' && !is_go_syntax_) return IsOneOf(U"vs") && Pad(text);
    return Pad(verb_.sharp && CanBackquote(text) ? fmt::format("`{}`", text)
                                                 : Quote(text, '"', verb_.plus));
  }

  bool PrintInteger(int64_t value) {
    if (IsOneOf(U"cqU")) return PrintRune(static_cast<uint64_t>(value));
    if (!IsOneOf(U"vdboOxX")) return false;
    if (value == 0 && verb_.precision == 0U) return Pad("", ' ');
    const int base = IsOneOf(U"b") ? 2 : IsOneOf(U"oO") ? 8 : IsOneOf(U"xX") ? 16 : 10;
    const uint64_t magnitude = value < 0 ? -static_cast<uint64_t>(value) : value;
    char buffer[64];
    std::string digits(buffer, std::to_chars(buffer, std::end(buffer), magnitude, base).ptr);
    const std::string sign = SignOf(value < 0);
    const size_t wanted = verb_.precision.value_or(
        pads_with_zeros() ? verb_.width - std::min(verb_.width, sign.size()) : 0);
    digits.insert(0, wanted - std::min(wanted, digits.size()), '0');
    if (verb_.sharp && base != 10 && (base != 8 || digits[0] != '0'))
      digits.insert(0, base == 2 ? "0b" : base == 8 ? "0" : "0x");
    if (verb_.letter == 'O') digits.insert(0, "0o");
    if (verb_.letter == 'X') absl::AsciiStrToUpper(&digits);
    return Pad(sign + digits, ' ');
  }

  bool PrintFloat(double value) {
    if (!IsOneOf(U"vbeEfFgGxX")) return false;
    if (std::isnan(value)) return Pad(SignOf(false) + "NaN", ' ');
    const std::string sign = SignOf(std::signbit(value));
    if (std::isinf(value)) return Pad((sign.empty() ? "+" : sign) + "Inf", ' ');
    const char letter = absl::ascii_tolower(static_cast<unsigned char>(verb_.letter));
    std::string digits = DigitsOf(std::abs(value), letter, verb_.precision);
    if (verb_.sharp && letter != 'b') {
      KeepPointAndZeros(digits, letter == 'x' ? 'p' : 'e',
                        IsOneOf(U"vgGx") ? verb_.precision.value_or(6) : 0);
    }
    if (IsOneOf(U"EGX")) absl::AsciiStrToUpper(&digits);
    if (const size_t size = sign.size() + digits.size(); pads_with_zeros() && verb_.width > size)
      digits.insert(0, verb_.width - size, '0');
    return Pad(sign + digits);
  }

  bool PrintRune(uint64_t code) {
    const bool is_valid = code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
    std::string text;
    query::PutUtf8(text, is_valid ? static_cast<uint32_t>(code) : kReplacementRune);
    if (verb_.letter == 'c') return Pad(text);
    if (verb_.letter == 'q') return Pad(Quote(text, '\'', verb_.plus));
    const bool shows_rune = verb_.sharp && is_valid && IsPrintable(static_cast<char32_t>(code));
    return Pad(fmt::format("U+{:0{}X}{}", code, std::max<size_t>(4, verb_.precision.value_or(0)),
                           shows_rune ? " '" + text + "'" : ""),
               ' ');
  }

  bool PrintHexadecimal(std::string_view bytes) {
    std::string text;
    for (const char byte : bytes) {
      if (verb_.space && !text.empty()) text += ' ';
      if (verb_.sharp && (verb_.space || text.empty())) text += "0x";
      text += fmt::format("{:02x}", static_cast<uint8_t>(byte));
    }
    if (verb_.letter == 'X') absl::AsciiStrToUpper(&text);
    return Pad(text);
  }

  // Where Go prints the address of a sample, this prints the sample.
  void PrintMembers(const Value& value, size_t depth) {
    const auto* const vector = value.As<Vector>();
    const bool is_map = value.Is<Labels>() || value.Is<Map>();
    if (value.Is<Sample>()) out_ += '&';
    if (is_go_syntax_) out_ += TypeNameOf(value).substr(value.Is<Sample>() ? 1 : 0);
    const bool has_braces = is_go_syntax_ || (vector == nullptr && !is_map);
    out_ += has_braces ? "{" : is_map ? "map[" : "[";
    NamedValues members = MembersOf(value);
    if (vector != nullptr) {
      for (const Sample sample : *vector->samples) members.emplace_back("", Value{sample});
    }
    for (const char* separator = ""; const auto& [name, member] : members) {
      if (out_.size() > kMaxTextBytes) return;
      out_ += std::exchange(separator, is_go_syntax_ ? ", " : " ");
      if (is_map) {
        Print({name}, depth + 1);
        out_ += ':';
      } else if (vector == nullptr && (names_fields_ || is_go_syntax_)) {
        (out_ += name) += ':';
      }
      Print(member, depth + 1);
    }
    out_ += has_braces ? '}' : ']';
  }

  bool pads_with_zeros() const { return verb_.zero && !verb_.minus; }

  std::string SignOf(bool is_negative) const {
    return is_negative ? "-" : verb_.plus ? "+" : verb_.space ? " " : "";
  }

  std::string_view Truncated(std::string_view text) const {
    if (!verb_.precision) return text;
    std::string_view rest = text;
    for (size_t i = 0; i < *verb_.precision && !rest.empty(); ++i) TakeRune(rest);
    return text.substr(0, text.size() - rest.size());
  }

  // These return true, for the convenience of their callers.
  bool Pad(std::string_view text) { return Pad(text, pads_with_zeros() ? '0' : ' '); }
  bool Pad(std::string_view text, char padding) {
    const size_t missing =
        verb_.width == 0 ? 0 : verb_.width - std::min(verb_.width, CountRunes(text));
    out_.append(verb_.minus ? 0 : missing, padding).append(text);
    out_.append(verb_.minus ? missing : 0, padding);
    return true;
  }

  std::string& out_;
  Verb verb_;
  bool names_fields_ = false;  // The verb is %+v.
  bool is_go_syntax_ = false;  // The verb is %#v.
};

}  // namespace

void AppendFormatted(std::string& out, const Value& value, Verb verb) {
  VerbPrinter(out, verb).Print(value);
}

}  // namespace silverback::server::templates
