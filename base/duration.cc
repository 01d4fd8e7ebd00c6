#include "silverback/base/duration.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

namespace silverback {
namespace {

struct Unit {
  std::string_view name;
  int64_t ms;
};
constexpr int64_t kDayMs = 86'400'000;
constexpr std::array<Unit, 7> kUnits = {{{"y", 365 * kDayMs},
                                         {"w", 7 * kDayMs},
                                         {"d", kDayMs},
                                         {"h", 3'600'000},
                                         {"m", 60'000},
                                         {"s", 1000},
                                         {"ms", 1}}};

}  // namespace

std::optional<int64_t> ParseDuration(std::string_view text) {
  if (text.empty()) return std::nullopt;
  if (text == "0") return 0;
  int64_t total = 0;
  for (const auto* unit = kUnits.begin(); !text.empty(); ++unit) {
    uint64_t count = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
    text = {end, text.end()};
    const std::string_view name = text.substr(0, text.find_first_of("0123456789"));
    text.remove_prefix(name.size());
    unit = std::ranges::find(unit, kUnits.end(), name, &Unit::name);
    if (error != std::errc() || unit == kUnits.end() ||
        count > static_cast<uint64_t>((kLongestDuration - total) / unit->ms)) {
      return std::nullopt;
    }
    total += static_cast<int64_t>(count) * unit->ms;
  }
  return total;
}

std::string FormatDuration(int64_t ms) {
  std::string text;
  for (const auto& [name, unit_ms] : kUnits) {
    // Weeks and years are used only if they divide evenly, since 30d reads better than 4w2d.
    if (ms < unit_ms || (unit_ms > kDayMs && ms % unit_ms != 0)) continue;
    text += fmt::format("{}{}", ms / unit_ms, name);
    ms %= unit_ms;
  }
  return text.empty() ? "0s" : text;
}

}  // namespace silverback
