// Dates and times of day, as people and programs in many places write them.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace silverback::formats {

enum class DateOrder : uint8_t { kDayFirst, kMonthFirst, kYearFirst };

struct TimeOfDay {
  int64_t ms = 0;
  bool truncated = false;                            // The text was finer than a millisecond.
  std::optional<int> offset_minutes = std::nullopt;  // East of UTC.
};

struct DateText {
  // Returns the days since 1970, or nullopt if there is no such date. `assumed` applies if the text
  // does not show its order.
  std::optional<int64_t> Days(DateOrder assumed) const;

  // The numbers are in the order written. A month's name becomes its number.
  std::array<int64_t, 3> numbers{};
  std::optional<DateOrder> order;  // This is unset for an ambiguous date such as 03/04/2024.
  bool has_short_year = false;
  bool has_dots = false;
  std::optional<TimeOfDay> time;
};

// Parses ISO 8601, RFC 2822, and forms such as 2024/01/31, 31.01.2024 14:05, 1/31/24 2:05 PM, Jan
// 31, 2024, 31/Jan/2024:14:05:00 +0100 and 2024年1月31日. The only zone names that it knows are UTC
// and GMT.
std::optional<DateText> ParseDate(std::string_view text);

// Parses a time of day that has no date before it.
std::optional<TimeOfDay> ParseTimeOfDay(std::string_view text);

}  // namespace silverback::formats
