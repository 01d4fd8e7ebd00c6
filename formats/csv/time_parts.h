// The columns that refine a table's year, month or date.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace silverback::formats {

// The parts of a date come before those of a time of day.
enum class TimePart : uint8_t {
  kMonth,
  kQuarter,
  kIsoWeek,
  kDay,
  kDayOfYear,
  kHour,
  kHourAndMinute,  // As in 0930.
  kHourToSecond,   // As in 093015.
  kMinute,
  kSecond,
};

struct TimePartColumn {
  TimePart part;
  size_t index;
};

std::string_view NameOf(TimePart part);

// Returns the number of a part of a date, or the milliseconds of a part of a time of day. Hour 24
// is the end of the day.
std::optional<int64_t> ParseTimePart(TimePart part, std::string_view cell);

}  // namespace silverback::formats
