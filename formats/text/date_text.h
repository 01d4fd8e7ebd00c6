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
  // Days since 1970; nothing if there is no such date. `order` settles what the text leaves open.
  std::optional<int64_t> Days(DateOrder assumed) const;

  std::array<int64_t, 3> numbers{};  // As they were written; a month's name is its number.
  std::optional<DateOrder> order;    // Unset for the like of 03/04/2024.
  bool has_short_year = false;
  bool has_dots = false;
  std::optional<TimeOfDay> time;
};

// Takes ISO 8601 and RFC 2822, and the likes of 2024/01/31, 31.01.2024 14:05, 1/31/24 2:05 PM,
// Jan 31, 2024, 31/Jan/2024:14:05:00 +0100 and 2024年1月31日. Of zone names, only UTC and GMT.
std::optional<DateText> ParseDate(std::string_view text);

// The part after the date, on its own.
std::optional<TimeOfDay> ParseTimeOfDay(std::string_view text);

}  // namespace silverback::formats
