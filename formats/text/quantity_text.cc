#include "silverback/formats/text/quantity_text.h"

#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

constexpr std::array<std::string_view, 9> kCurrencies = {"$",   "€", "£",  "¥",  "₹",
                                                         "₽", "₩", "R$", "CHF"};

// A unit is `factor` times 10^`exponent` of its base.
struct UnitScale {
  std::string_view base;
  int exponent = 0;
  double factor = 1;
};

struct UnitPrefix {
  std::string_view text;
  int exponent;
  double factor = 1;
};

// KB is missing because it may be 1,000 or 1,024 bytes.
constexpr UnitPrefix kUnitPrefixes[] = {
    {"", 0},           {"n", -9},         {"\u00b5", -6},    {"\u03bc", -6},
    {"u", -6},         {"m", -3},         {"k", 3},          {"M", 6},
    {"G", 9},          {"T", 12},         {"P", 15},         {"Ki", 0, 0x1p10},
    {"Mi", 0, 0x1p20}, {"Gi", 0, 0x1p30}, {"Ti", 0, 0x1p40}, {"Pi", 0, 0x1p50}};
constexpr std::string_view kBaseUnits[] = {"s",   "B",     "b", "B/s", "b/s", "bps",
                                           "bit", "bit/s", "W", "Wh",  "V",   "VA",
                                           "A",   "Hz",    "J", "g",   "m",   "L"};
// Months and years are missing because their lengths vary.
constexpr std::pair<std::string_view, double> kSecondsOfUnits[] = {
    {"sec", 1}, {"min", 60}, {"h", 3600}, {"hour", 3600}, {"day", 86'400}, {"week", 604'800}};

// Recognizes the words with which Grafana shortens a count, a rate or a sum of money.
std::optional<UnitScale> ScaleOfMultiplier(std::string_view unit) {
  constexpr UnitPrefix kWords[] = {{"K", 3},   {"k", 3},   {"M", 6},
                                   {"Mil", 6}, {"Bil", 9}, {"Tri", 12}};
  constexpr UnitPrefix kLetters[] = {{"K", 3}, {"k", 3}, {"M", 6}, {"B", 9}, {"T", 12}};
  for (const UnitPrefix& word : kWords) {
    if (unit == word.text) return UnitScale{"", word.exponent};
  }
  for (const UnitPrefix& letter : kLetters) {
    if (unit.size() > 2 && unit.starts_with(letter.text) && unit[1] == ' ')
      return UnitScale{unit.substr(2), letter.exponent};
  }
  for (const std::string_view currency : kCurrencies) {
    for (const UnitPrefix& letter : kLetters) {
      if (unit.starts_with(currency) && unit.substr(currency.size()) == letter.text)
        return UnitScale{currency, letter.exponent};
    }
  }
  return std::nullopt;
}

std::optional<UnitScale> ScaleOfUnit(std::string_view unit) {
  for (const auto& [name, seconds] : kSecondsOfUnits) {
    if (unit == name ||
        (name.size() > 1 && unit.starts_with(name) && unit.substr(name.size()) == "s"))
      return UnitScale{"s", 0, seconds};
  }
  for (const UnitPrefix& prefix : kUnitPrefixes) {
    if (!unit.starts_with(prefix.text)) continue;
    const auto* const base = std::ranges::find(kBaseUnits, unit.substr(prefix.text.size()));
    if (base != std::end(kBaseUnits)) return UnitScale{*base, prefix.exponent, prefix.factor};
  }
  return ScaleOfMultiplier(unit);
}

// Removes a space of any width from either end.
std::string_view WithoutSpace(std::string_view text) {
  for (const std::string_view space : {" ", "\u00a0", "\u202f"}) {
    if (text.starts_with(space)) text.remove_prefix(space.size());
    if (text.ends_with(space)) text.remove_suffix(space.size());
  }
  return text;
}

}  // namespace

std::optional<Quantity> SplitQuantity(std::string_view text) {
  constexpr size_t kMaxUnitBytes = 12;
  Quantity quantity;
  for (const std::string_view currency : kCurrencies) {
    const size_t sign = text.starts_with('-') ? 1 : 0;
    if (!quantity.unit.empty() || !text.substr(sign).starts_with(currency)) continue;
    quantity = {std::string(sign, '-'), std::string(currency)};
    text = WithoutSpace(text.substr(sign + currency.size()));
  }
  size_t end = text.find_last_of("0123456789");
  // The unit may end in a power, as m3 does.
  if (end != std::string_view::npos && end > 1 && text[end - 1] == 'm')
    end = text.find_last_of("0123456789", end - 1);
  if (end == std::string_view::npos) return std::nullopt;
  quantity.number += text.substr(0, end + 1);
  const std::string_view unit = WithoutSpace(text.substr(end + 1));
  if (unit.size() > kMaxUnitBytes ||
      (!unit.empty() && absl::ascii_ispunct(unit[0]) && unit[0] != '%' && unit[0] != '$'))
    return std::nullopt;
  if (!ParseLocalValue(quantity.number, '.') && !ParseLocalValue(quantity.number, ','))
    return std::nullopt;
  quantity.unit += unit;
  return quantity;
}

std::string_view WithoutMultiplier(std::string_view unit) {
  const std::optional<UnitScale> scale = ScaleOfMultiplier(unit);
  return scale ? scale->base : unit;
}

bool IsScaledUnit(std::string_view unit) { return ScaleOfUnit(unit).has_value(); }

std::optional<double> ValueInUnit(const Quantity& quantity, std::string_view unit,
                                  char decimal_mark) {
  const std::optional<double> value = ParseLocalValue(quantity.number, decimal_mark);
  if (!value || quantity.unit == unit) return value;
  if (quantity.unit.empty()) {
    const bool has_one_size =
        unit == "%" || unit.starts_with("°") || std::ranges::count(kCurrencies, unit) > 0;
    return *value == 0 || has_one_size ? value : std::nullopt;
  }
  const std::optional<UnitScale> from = ScaleOfUnit(quantity.unit);
  const UnitScale to = ScaleOfUnit(unit).value_or(UnitScale{unit});
  const std::optional<std::string> plain = WithoutLocale(quantity.number, decimal_mark);
  if (!from || from->base != to.base || !plain || plain->find_first_of("eE") != std::string::npos)
    return std::nullopt;
  // The digits are scaled as a whole number, so that 1.1 min is exactly 66 s.
  std::string digits = *plain;
  const size_t point = std::min(digits.find('.'), digits.size());
  digits.erase(point, 1);
  const int exponent = from->exponent - to.exponent - static_cast<int>(digits.size() - point);
  const std::optional<double> whole = ParseValue(digits);
  if (!whole) return std::nullopt;
  const std::optional<double> scaled =
      ParseValue(fmt::format("{:.0f}e{}", *whole * from->factor, exponent));
  return scaled && std::isfinite(*scaled) ? std::optional(*scaled / to.factor) : std::nullopt;
}

}  // namespace silverback::formats
