// Times as text.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

// The power of ten that turns it into seconds.
enum class TimeUnit : uint8_t {
  kSeconds = 0,
  kMilliseconds = 3,
  kMicroseconds = 6,
  kNanoseconds = 9,
  kSpreadsheetDays,  // Since 1899-12-30. No Unix time, so only tables take it.
};
std::string_view NameOf(TimeUnit unit);

struct ParsedTime {
  int64_t ms = 0;
  bool truncated = false;  // The text was finer than a millisecond, and was rounded down.
};

// Takes what ParseDate does, if it leaves no doubt about the day. Without an offset it is UTC.
std::optional<ParsedTime> ParseIsoTime(std::string_view text);

// Nothing if that is beyond int64.
std::optional<int64_t> AtDay(int64_t days_since_1970, int64_t ms);

// Takes a count of `unit` since 1970, which may have a sign, a fraction and an exponent.
std::optional<ParsedTime> ParseUnixTime(std::string_view text, TimeUnit unit);

// The unit in which this count lies between 1973 and 5138. Nothing if the text is no count, or has
// under nine digits: that is more likely a row number, a reading or 20240131 than a time in 1970.
std::optional<TimeUnit> GuessTimeUnit(std::string_view text);
// Whether it would have guessed the unit in which a count is this time.
constexpr bool IsGuessable(int64_t ms) {
  return (ms >= 100'000'000'000 && ms < 100'000'000'000'000) ||
         (ms <= -100'000'000'000 && ms > -100'000'000'000'000);
}

// As 2024-05-01T12:00:00Z, with milliseconds if there are any.
void AppendIsoTime(std::string& out, int64_t ms);

}  // namespace silverback::formats
