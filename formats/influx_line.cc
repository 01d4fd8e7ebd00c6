#include "silverback/formats/influx_line.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// Consumes a name or a tag value, up to an unescaped space or comma, or `=` if `ends_at_equals`. A
// backslash escapes only those three characters, and is otherwise literal.
std::string TakeWord(std::string_view& text, bool ends_at_equals) {
  const auto ends = [&](char c) { return c == ' ' || c == ',' || (c == '=' && ends_at_equals); };
  std::string word;
  size_t at = 0;
  for (; at < text.size() && !ends(text[at]) && text[at] != '\n' && text[at] != '\r'; ++at) {
    if (text[at] == '\\' && at + 1 < text.size() && (ends(text[at + 1]) || text[at + 1] == '='))
      ++at;
    word += text[at];
  }
  text.remove_prefix(at);
  return word;
}

bool Accept(std::string_view& text, char c) {
  if (!text.starts_with(c)) return false;
  text.remove_prefix(1);
  return true;
}

void SkipBlanks(std::string_view& text) {
  while (Accept(text, ' ') || Accept(text, '\t') || Accept(text, '\r')) {
  }
}

std::string_view TakeToken(std::string_view& text) {
  const std::string_view token = text.substr(0, text.find_first_of(", \t\r\n"));
  text.remove_prefix(token.size());
  return token;
}

Status SkipString(std::string_view& text) {
  // This is InfluxDB's own limit. It also keeps a stray quote from swallowing much input.
  constexpr size_t kMaxStringBytes = size_t{64} * 1024;
  for (size_t at = 0; at < text.size(); at += text[at] == '\\' ? 2 : 1) {
    if (at > kMaxStringBytes) return Invalid("a string has over {} bytes", kMaxStringBytes);
    if (text[at] != '"') continue;
    text.remove_prefix(at + 1);
    return OkStatus();
  }
  return Error(StatusCode::kOutOfRange, "a string is never closed");
}

template <typename Integer>
std::optional<double> ParseInteger(std::string_view digits, InfluxPoint& point) {
  Integer number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error != std::errc() || end != digits.end()) return std::nullopt;
  point.rounded_integers += IsExactDouble(number) ? 0 : 1;
  return static_cast<double>(number);
}

std::optional<double> ParseField(std::string_view text, InfluxPoint& point) {
  constexpr std::string_view kBooleans[] = {"t", "T", "true",  "True",  "TRUE",
                                            "f", "F", "false", "False", "FALSE"};
  if (text.ends_with('i')) return ParseInteger<int64_t>(text.substr(0, text.size() - 1), point);
  if (text.ends_with('u')) return ParseInteger<uint64_t>(text.substr(0, text.size() - 1), point);
  if (const std::optional<double> value = ParseValue(text)) return value;
  const auto* boolean = std::ranges::find(kBooleans, text);
  if (boolean == std::end(kBooleans)) return std::nullopt;
  return boolean < kBooleans + 5 ? 1 : 0;
}

Status ParsePoint(std::string_view& text, InfluxPoint& point) {
  constexpr size_t kMaxTags = 1000;
  constexpr size_t kMaxMeasurementBytes = 4096;
  const std::string measurement = TakeWord(text, /*ends_at_equals=*/false);
  if (measurement.empty() || measurement.size() > kMaxMeasurementBytes)
    return Invalid("the measurement must have 1 to {} bytes", kMaxMeasurementBytes);
  while (Accept(text, ',')) {
    std::string name = TakeWord(text, /*ends_at_equals=*/true);
    if (name.empty() || !Accept(text, '='))
      return Invalid("the tag '{}' is not NAME=VALUE", Snippet(name));
    if (point.tags.size() == kMaxTags) return Invalid("there are over {} tags", kMaxTags);
    point.tags.emplace_back(std::move(name), TakeWord(text, /*ends_at_equals=*/false));
  }
  SkipBlanks(text);
  do {
    const std::string name = TakeWord(text, /*ends_at_equals=*/true);
    if (name.empty() || !Accept(text, '='))
      return Invalid("expected a field as NAME=VALUE, found '{}'", Snippet(name));
    if (Accept(text, '"')) {
      SB_RETURN_IF_ERROR(SkipString(text));
      ++point.string_fields;
      continue;
    }
    const std::string_view token = TakeToken(text);
    const std::optional<double> value = ParseField(token, point);
    if (!value)
      return Invalid("the field '{}' is '{}', which is no number, boolean or string", Snippet(name),
                     Snippet(token));
    if (point.fields.size() == kMaxTags * 10)
      return Invalid("there are over {} fields", kMaxTags * 10);
    point.fields.emplace_back(fmt::format("{}_{}", measurement, name), *value);
  } while (Accept(text, ','));
  const bool is_apart = text.starts_with(' ');
  SkipBlanks(text);
  point.time = TakeToken(text);
  SkipBlanks(text);
  const std::string_view digits = point.time.substr(point.time.starts_with('-') ? 1 : 0);
  const bool is_integer = is_apart && !digits.empty() &&
                          digits.find_first_not_of("0123456789") == std::string_view::npos;
  if ((point.time.empty() || is_integer) && (text.empty() || Accept(text, '\n'))) return OkStatus();
  return Invalid("expected an integer time and the end of the line, found '{}'",
                 Snippet(point.time));
}

}  // namespace

Status TakeInfluxPoint(std::string_view& text, InfluxPoint& point) {
  point.fields.clear();
  point.tags.clear();
  point.time = {};
  point.string_fields = point.rounded_integers = 0;
  SkipBlanks(text);
  if (text.empty() || Accept(text, '\n')) return OkStatus();
  const std::string_view start = text;
  const Status status = text.starts_with('#') ? OkStatus() : ParsePoint(text, point);
  if (!status.ok() || start.starts_with('#'))
    text = start.substr(std::min(start.find('\n'), start.size() - 1) + 1);
  return status;
}

}  // namespace silverback::formats
