#include "silverback/formats/csv/csv_cells.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>

#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/quantity_text.h"

namespace silverback::formats {

std::string Lowercase(std::string_view text) { return absl::AsciiStrToLower(std::string(text)); }

bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> words) {
  return text.size() < 16 && std::ranges::count(words, Lowercase(text)) > 0;
}

bool IsTimeName(std::string_view header) {
  std::string name = Lowercase(header.substr(0, header.find_first_of("([,")));
  std::erase_if(name, [](char c) { return c < 'a' || c > 'z'; });
  for (const std::string_view suffix : {"utc", "ms"}) {
    if (name.ends_with(suffix)) name.erase(name.size() - suffix.size());
  }
  return name.ends_with("timestamp") ||
         IsOneOf(name, {"time", "datetime", "ts", "t", "date", "epoch", "unixtime", "day", "datum",
                        "zeit"});
}

std::string_view WithoutCommentMark(std::string_view header) {
  const size_t start = header.find_first_not_of("# ");
  // In "#" and "# of riders", the mark stands for "number".
  if (!header.starts_with('#') || start == std::string_view::npos ||
      header.substr(start).starts_with("of "))
    return header;
  return header.substr(start);
}

bool NamesColumn(std::string_view given, std::string_view header, size_t column) {
  return given == std::to_string(column + 1) ||
         Lowercase(WithoutCommentMark(given)) == Lowercase(WithoutCommentMark(header));
}

bool IsNumber(std::string_view cell) {
  return !IsIpAddress(cell) &&
         (ParseLocalValue(cell, '.') || ParseLocalValue(cell, ',') || ParseBoolean(cell));
}

bool LooksNumeric(std::string_view cell) {
  return IsNumber(cell) || IsOneOf(cell, {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}) ||
         (cell.find_first_not_of("0123456789+., %$'") == std::string_view::npos &&
          std::ranges::count(cell, '.') < 2);
}

bool IsNumberWithUnit(std::string_view cell) {
  constexpr size_t kMaxUnitBytes = 8;
  for (const std::string_view currency : {"$", "€", "£", "¥"}) {
    if (cell.substr(cell.starts_with('-') ? 1 : 0).starts_with(currency))
      return SplitQuantity(cell).has_value();
  }
  const size_t end = cell.find_first_not_of("0123456789+-.,");
  return end != std::string_view::npos && cell.size() - end <= kMaxUnitBytes &&
         (cell[end] == ' ' || cell[end] == '%' || (cell[end] & 0x80) != 0) &&
         IsNumber(cell.substr(0, end)) && !IsNumber(cell);
}

bool IsNullMarker(std::string_view cell) {
  return IsOneOf(cell, {"null", "n/a", "#n/a", "na", "none", "-", "\\n", "undefined", "unknown",
                        "unavailable"});
}

std::optional<int64_t> ParseWholeNumber(std::string_view cell) {
  const std::optional<double> number = ParseLocalValue(cell, '.');
  if (!number || !(std::abs(*number) < 1e18) || *number != std::trunc(*number)) return std::nullopt;
  return static_cast<int64_t>(*number);
}

std::optional<double> ParseBoolean(std::string_view cell) {
  if (!IsOneOf(cell, {"true", "false"})) return std::nullopt;
  return cell.size() == 4 ? 1 : 0;
}

}  // namespace silverback::formats
