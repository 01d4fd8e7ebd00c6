// Numbered files, such as 00000012.log.
#pragma once

#include <fmt/core.h>

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::storage {

inline std::string NumberedPath(std::string_view folder, uint64_t number, std::string_view suffix) {
  return fmt::format("{}/{:08}{}", folder, number, suffix);
}

// Returns the number in a name that consists of digits and then `suffix`.
inline std::optional<uint64_t> ParseNumberedName(std::string_view name, std::string_view suffix) {
  uint64_t number = 0;
  const char* end = name.data() + name.size();
  const auto [rest, error] = std::from_chars(name.begin(), end, number);
  if (error != std::errc() || std::string_view(rest, end) != suffix) return std::nullopt;
  return number;
}

}  // namespace silverback::storage
