// Years, quarters, months and other periods of the calendar, as tables of statistics write them.
#pragma once

#include <absl/time/civil_time.h>

#include <cstdint>
#include <optional>
#include <string_view>

namespace silverback::formats {

enum class PeriodUnit : uint8_t { kYear, kHalfYear, kQuarter, kMonth, kWeek, kDay, kHour };

struct Period {
  enum class Form : uint8_t {
    kClear,
    kNumber,     // 2023, 202301 and 01.2023 may be readings.
    kShortYear,  // Jan-23 may be a day, and 23 may be anything.
  };

  PeriodUnit unit;
  absl::CivilHour start;
  Form form;
};

// Parses forms such as 2023, 2023-H1, 2023-Q1, Q1 2023, 2023-01, 2023M01, 01/2023, Jan 2023,
// Jan-23, 202301, 2023-W05, 2023-014, 19370114, 2023011405 and 2023-01-14T05.
std::optional<Period> ParsePeriod(std::string_view text);

// Returns the number of a month, from its name in a Western European language or from at least
// three letters of it.
std::optional<int> ParseMonthName(std::string_view text);

// Each returns nullopt if the year has no such day or week.
std::optional<absl::CivilDay> DayOfMonth(int64_t year, int64_t month, int64_t day);
std::optional<absl::CivilDay> DayOfYear(int64_t year, int64_t day);
std::optional<absl::CivilDay> MondayOfIsoWeek(int64_t year, int64_t week);

}  // namespace silverback::formats
