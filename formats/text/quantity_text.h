// Numbers with units, as dashboards and spreadsheets show them.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

struct Quantity {
  std::string number;  // It still has its decimal mark and digit groups.
  std::string unit;    // Empty for a plain number.
};

// Splits text such as 21.5 °C, 12ms, -$1,200.50 or 7. It does not check the number's marks.
std::optional<Quantity> SplitQuantity(std::string_view text);

// Returns the unit without a word that only multiplies, so "" for K or Mil, and "$" for $K.
std::string_view WithoutMultiplier(std::string_view unit);

// True for a unit that has larger and smaller forms, such as ms or kB.
bool IsScaledUnit(std::string_view unit);

// Returns the quantity as a number of `unit`. Returns nullopt if its number is malformed, or if its
// own unit is not a known multiple of that one. A power of ten adds no rounding error.
std::optional<double> ValueInUnit(const Quantity& quantity, std::string_view unit,
                                  char decimal_mark);

}  // namespace silverback::formats
