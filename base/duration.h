// Durations in milliseconds, spelled as Prometheus spells them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback {

inline constexpr int64_t kLongestDuration = int64_t{292} * 365 * 24 * 3600 * 1000;

// Parses a duration such as 1h30m: whole numbers of y, w, d, h, m, s and ms, in that order. Returns
// nullopt if the text is malformed or the duration exceeds kLongestDuration.
std::optional<int64_t> ParseDuration(std::string_view text);
std::string FormatDuration(int64_t ms);

}  // namespace silverback
