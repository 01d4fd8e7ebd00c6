// Turns a regular expression into look-ups in a sorted list of values.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::storage {

struct ValuePrefix {
  auto operator<=>(const ValuePrefix&) const = default;

  std::string text;
  bool is_whole = false;  // If set, it stands for `text` alone, which is certain to match.
};

// Returns sorted prefixes such that every value that fully matches `pattern` has one of them. It
// understands literals, alternatives, groups and dots, and returns nothing for other syntax.
// Requires a pattern that RE2 accepts.
std::optional<std::vector<ValuePrefix>> PrefixesOfRegex(std::string_view pattern);

}  // namespace silverback::storage
