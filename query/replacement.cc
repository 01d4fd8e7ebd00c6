#include "silverback/query/replacement.h"

#include <algorithm>
#include <charconv>
#include <cstdint>

#include "silverback/query/text_scanner.h"

namespace silverback::query {

std::string ExpandReplacement(std::string_view pattern, const RE2& regex,
                              std::span<const re2::StringPiece> groups, size_t max_bytes) {
  std::string out;
  while (!pattern.empty() && out.size() <= max_bytes) {
    const bool braced = pattern.starts_with("${");
    std::string_view name = pattern.substr(braced ? 2 : 1);
    name = {name.begin(), std::ranges::find_if_not(name, IsWordChar)};
    const size_t length = name.size() + (braced ? 3 : 1);
    if (pattern[0] != '$' || name.empty() || (braced && pattern.substr(length - 1, 1) != "}")) {
      out += pattern[0];
      pattern.remove_prefix(pattern.starts_with("$$") ? 2 : 1);
      continue;
    }
    pattern.remove_prefix(length);
    size_t group = SIZE_MAX;
    if (std::from_chars(name.begin(), name.end(), group).ptr != name.end() ||
        (name.size() > 1 && name[0] == '0')) {
      const auto named = regex.NamedCapturingGroups().find(std::string(name));
      group = named == regex.NamedCapturingGroups().end() ? SIZE_MAX : named->second;
    }
    if (group < groups.size()) out.append(groups[group].begin(), groups[group].end());
  }
  return out;
}

}  // namespace silverback::query
