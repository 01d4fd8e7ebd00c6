// Times as text.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

// A unit with the value n is 10^-n seconds.
enum class TimeUnit : uint8_t {
  kSeconds = 0,
  kMilliseconds = 3,
  kMicroseconds = 6,
  kNanoseconds = 9,
  kSpreadsheetDays,  // Days since 1899-12-30. This is not a Unix time, so only CSV accepts it.
};
std::string_view NameOf(TimeUnit unit);

struct ParsedTime {
  int64_t ms = 0;
  bool truncated = false;  // The text was finer than a millisecond, and was rounded down.
};

// Parses the forms that ParseDate does, if the date is unambiguous. A time without an offset is
// UTC.
std::optional<ParsedTime> ParseIsoTime(std::string_view text);

// Returns the Unix time that is `ms` into that day, or nullopt if it overflows int64.
std::optional<int64_t> AtDay(int64_t days_since_1970, int64_t ms);

// Parses a count of `unit` since 1970, which may have a sign, a fraction and an exponent.
std::optional<ParsedTime> ParseUnixTime(std::string_view text, TimeUnit unit);

// Returns the unit in which this number is a time between 1973 and 5138. Returns nullopt if the
// text is not a number or has under nine digits, since that is more likely a row number, a reading
// or 20240131 than a time in 1970.
std::optional<TimeUnit> GuessTimeUnit(std::string_view text);
// True if the time is in the range for which GuessTimeUnit can tell the unit.
constexpr bool IsGuessable(int64_t ms) {
  return (ms >= 100'000'000'000 && ms < 100'000'000'000'000) ||
         (ms <= -100'000'000'000 && ms > -100'000'000'000'000);
}

// Appends a time such as 2024-05-01T12:00:00Z, with milliseconds unless they are zero.
void AppendIsoTime(std::string& out, int64_t ms);

}  // namespace silverback::formats
