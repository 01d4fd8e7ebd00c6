// Times as text.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::client {

// The power of ten that turns it into seconds.
enum class TimeUnit : uint8_t {
  kSeconds = 0,
  kMilliseconds = 3,
  kMicroseconds = 6,
  kNanoseconds = 9
};

struct ParsedTime {
  int64_t ms = 0;
  bool truncated = false;  // The text was finer than a millisecond, and was rounded down.
};

// Takes ISO 8601: a date, and optionally a time after a T or a blank, with or without seconds, a
// fraction and an offset. Without an offset it is UTC.
std::optional<ParsedTime> ParseIsoTime(std::string_view text);

// Takes a count of `unit` since 1970, which may have a sign and a fraction.
std::optional<ParsedTime> ParseUnixTime(std::string_view text, TimeUnit unit);

// The unit in which this count lies between 1973 and 5138. Nothing if the text is no count, or has
// under nine digits: that is more likely a row number, a reading or 20240131 than a time in 1970.
std::optional<TimeUnit> GuessTimeUnit(std::string_view text);

// As 2024-05-01T12:00:00Z, with milliseconds if there are any.
void AppendIsoTime(std::string& out, int64_t ms);

}  // namespace silverback::client
