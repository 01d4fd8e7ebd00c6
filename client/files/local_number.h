// Numbers as spreadsheets show them, with a decimal comma or with their digits in groups.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace silverback::client {

// The number as programs write it, if `text` is one with this decimal mark, '.' or ','. Groups may
// be set apart by the other mark, a space or an apostrophe. Whether the rest is a number is not
// checked.
std::optional<std::string> WithoutLocale(std::string_view text, char decimal_mark);

std::optional<double> ParseLocalValue(std::string_view text, char decimal_mark);

// What the cells of a file tell about its decimal mark.
class DecimalMarkSurvey {
 public:
  // A semicolon between cells hints at a decimal comma, so 1.234 is then in doubt too.
  explicit DecimalMarkSurvey(char separator) : doubts_points_(separator == ';') {}

  void Add(std::string_view cell);

  // Nothing so far, if no cell can be read in only one way.
  std::optional<char> mark() const;
  // A cell that reads either way, such as 1,234; empty if there is none.
  const std::string& doubtful() const { return doubtful_; }

 private:
  bool doubts_points_;
  size_t for_point_ = 0;
  size_t for_comma_ = 0;
  std::string doubtful_;
};

}  // namespace silverback::client
