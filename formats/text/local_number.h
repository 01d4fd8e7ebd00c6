// Numbers as spreadsheets show them, with a decimal comma or with their digits in groups.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

// Rewrites `text` with a decimal point and without digit groups, given its decimal mark, '.' or
// ','. Groups may be separated by the other mark, a space or an apostrophe. Returns nullopt if the
// marks are misplaced, but does not check that the rest is a number.
std::optional<std::string> WithoutLocale(std::string_view text, char decimal_mark);

std::optional<double> ParseLocalValue(std::string_view text, char decimal_mark);

// An address such as 10.100.200.101 would otherwise pass for a number with digit groups.
bool IsIpAddress(std::string_view text);

// A fast path for the most common numbers, such as -12.5. It returns false for any other text. With
// at most 15 digits both operands of the division are exact, so it rounds just as a full parser
// does.
inline bool ParseShortDecimal(std::string_view text, char decimal_mark, double& value) {
  static constexpr double kPowers[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
  const bool is_negative = text.starts_with('-');
  if (is_negative) text.remove_prefix(1);
  if (text.empty() || text.size() > std::size(kPowers)) return false;
  int64_t digits = 0;
  size_t places = 0;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] >= '0' && text[i] <= '9') {
      digits = digits * 10 + (text[i] - '0');
    } else if (text[i] == decimal_mark && places == 0 && i + 1 < text.size()) {
      places = text.size() - i - 1;
    } else {
      return false;
    }
  }
  value = static_cast<double>(digits) / (is_negative ? -kPowers[places] : kPowers[places]);
  return true;
}

// Infers a file's decimal mark from its cells.
class DecimalMarkDetector {
 public:
  // If `point_is_ambiguous`, 1.234 counts as ambiguous, like 1,234. If `needs_comma`, 1.234.567 is
  // not evidence of a decimal comma.
  DecimalMarkDetector(bool point_is_ambiguous, bool needs_comma)
      : point_is_ambiguous_(point_is_ambiguous), needs_comma_(needs_comma) {}

  void Add(std::string_view cell);

  // Returns nullopt until some cell can be read in only one way.
  std::optional<char> mark() const;
  // Returns a cell that can be read either way, such as 1,234, or "" if there was none.
  const std::string& ambiguous_cell() const { return ambiguous_cell_; }

 private:
  bool point_is_ambiguous_;
  bool needs_comma_;
  size_t for_point_ = 0;
  size_t for_comma_ = 0;
  std::string ambiguous_cell_;
};

}  // namespace silverback::formats
