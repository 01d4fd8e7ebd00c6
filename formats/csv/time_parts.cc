#include "silverback/formats/csv/time_parts.h"

#include <absl/strings/ascii.h>

#include "silverback/formats/csv/csv_cells.h"
#include "silverback/formats/text/period_text.h"
#include "silverback/formats/text/time_text.h"

namespace silverback::formats {
namespace {

// The number may follow `letter`, as in Q1.
std::optional<int64_t> NumberInRange(std::string_view cell, int64_t min, int64_t max,
                                     char letter = '\0') {
  if (!cell.empty() && absl::ascii_toupper(cell[0]) == letter) cell.remove_prefix(1);
  const std::optional<int64_t> number = ParseWholeNumber(cell);
  return number && *number >= min && *number <= max ? number : std::nullopt;
}

std::optional<int64_t> MillisOfDigits(std::optional<int64_t> number, int64_t to_hhmmss) {
  if (!number) return std::nullopt;
  const int64_t hhmmss = *number * to_hhmmss;
  if (hhmmss % 100 > 59 || hhmmss / 100 % 100 > 59) return std::nullopt;
  return (hhmmss / 10'000 * 3600 + hhmmss / 100 % 100 * 60 + hhmmss % 100) * 1000;
}

}  // namespace

std::string_view NameOf(TimePart part) {
  constexpr std::string_view kNames[] = {
      "a month", "a quarter",     "a week",        "a day",    "a day of the year",
      "an hour", "a time of day", "a time of day", "a minute", "a second"};
  return kNames[static_cast<size_t>(part)];
}

std::optional<int64_t> ParseTimePart(TimePart part, std::string_view cell) {
  switch (part) {
    case TimePart::kMonth:
      if (const std::optional<int64_t> month = NumberInRange(cell, 1, 12, 'M')) return month;
      return ParseMonthName(cell);
    case TimePart::kQuarter:
      return NumberInRange(cell, 1, 4, 'Q');
    case TimePart::kIsoWeek:
      return NumberInRange(cell, 1, 53, 'W');
    case TimePart::kDay:
      return NumberInRange(cell, 1, 31);
    case TimePart::kDayOfYear:
      return NumberInRange(cell, 1, 366);
    case TimePart::kHour:
      return MillisOfDigits(NumberInRange(cell, 0, 24, 'H'), 10'000);
    case TimePart::kHourAndMinute:
      return MillisOfDigits(NumberInRange(cell, 0, 2400), 100);
    case TimePart::kHourToSecond:
      return MillisOfDigits(NumberInRange(cell, 0, 240'000), 1);
    case TimePart::kMinute:
      return MillisOfDigits(NumberInRange(cell, 0, 59), 100);
    case TimePart::kSecond:
      break;
  }
  const std::optional<ParsedTime> second = ParseUnixTime(cell, TimeUnit::kSeconds);
  if (!second || second->ms < 0 || second->ms >= 61'000) return std::nullopt;
  return second->ms;
}

}  // namespace silverback::formats
