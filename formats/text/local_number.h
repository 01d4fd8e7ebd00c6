// Numbers as spreadsheets show them, with a decimal comma or with their digits in groups.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

// The number as programs write it, if `text` is one with this decimal mark, '.' or ','. Groups may
// be set apart by the other mark, a space or an apostrophe. Whether the rest is a number is not
// checked.
std::optional<std::string> WithoutLocale(std::string_view text, char decimal_mark);

std::optional<double> ParseLocalValue(std::string_view text, char decimal_mark);

// Some read as numbers with their digits in groups.
bool IsIpAddress(std::string_view text);

// For the commonest numbers, such as -12.5, and false for any other. With at most 15
// digits both sides of the division are exact, so it rounds just as a full parser does.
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

// What the cells of a file tell about its decimal mark.
class DecimalMarkSurvey {
 public:
  // With `doubts_points`, 1.234 is in doubt too. With `needs_comma`, 1.234.567 is no sign of one.
  DecimalMarkSurvey(bool doubts_points, bool needs_comma)
      : doubts_points_(doubts_points), needs_comma_(needs_comma) {}

  void Add(std::string_view cell);

  // Nothing so far, if no cell can be read in only one way.
  std::optional<char> mark() const;
  // A cell that reads either way, such as 1,234; empty if there is none.
  const std::string& doubtful() const { return doubtful_; }

 private:
  bool doubts_points_;
  bool needs_comma_;
  size_t for_point_ = 0;
  size_t for_comma_ = 0;
  std::string doubtful_;
};

}  // namespace silverback::formats
