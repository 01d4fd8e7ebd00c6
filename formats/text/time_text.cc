#include "silverback/formats/text/time_text.h"
#include "silverback/formats/text/date_text.h"

#include <absl/time/civil_time.h>
#include <fmt/compile.h>
#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <limits>

namespace silverback::formats {
namespace {

// This type holds kMaxDigits digits in any unit.
__extension__ using Wide = __int128;
constexpr size_t kMaxDigits = 24;

class Reader {
 public:
  explicit Reader(std::string_view text) : text_(text) {}

  bool empty() const { return text_.empty(); }

  // Consumes and returns the next character if it is one of `choices`. Otherwise it returns 0.
  char Accept(std::string_view choices) {
    if (empty() || choices.find(text_[0]) == std::string_view::npos) return 0;
    const char taken = text_[0];
    text_.remove_prefix(1);
    return taken;
  }

  std::string_view Digits(size_t max_digits = std::string_view::npos) {
    size_t count = 0;
    while (count < std::min(max_digits, text_.size()) && text_[count] >= '0' &&
           text_[count] <= '9') {
      ++count;
    }
    const std::string_view digits = text_.substr(0, count);
    text_.remove_prefix(count);
    return digits;
  }

 private:
  std::string_view text_;
};

// Returns the integer part of `whole`.`fraction` times 10^shift. Sets `truncated` if a nonzero
// digit is dropped.
Wide Scale(std::string_view whole, std::string_view fraction, int shift, bool& truncated) {
  const auto kept = static_cast<ptrdiff_t>(whole.size()) + shift;
  Wide number = 0;
  ptrdiff_t position = 0;
  for (const std::string_view digits : {whole, fraction}) {
    for (const char digit : digits) {
      if (position++ < kept) {
        number = number * 10 + (digit - '0');
      } else {
        truncated |= digit != '0';
      }
    }
  }
  for (; position < kept; ++position) number *= 10;
  return number;
}

std::optional<ParsedTime> Narrow(Wide ms, bool truncated) {
  if (ms < std::numeric_limits<int64_t>::min() || ms > std::numeric_limits<int64_t>::max()) {
    return std::nullopt;
  }
  return ParsedTime{static_cast<int64_t>(ms), truncated};
}

}  // namespace

std::string_view NameOf(TimeUnit unit) {
  constexpr std::string_view kNames[] = {"seconds", "milliseconds", "microseconds", "nanoseconds"};
  return kNames[static_cast<size_t>(unit) / 3];
}

std::optional<int64_t> AtDay(int64_t days_since_1970, int64_t ms) {
  const std::optional<ParsedTime> time = Narrow(Wide{days_since_1970} * 86'400'000 + ms, false);
  return time ? std::optional(time->ms) : std::nullopt;
}

std::optional<ParsedTime> ParseIsoTime(std::string_view text) {
  const std::optional<DateText> date = ParseDate(text);
  const std::optional<int64_t> days = date && date->order ? date->Days(*date->order) : std::nullopt;
  if (!days) return std::nullopt;
  const TimeOfDay time = date->time.value_or(TimeOfDay());
  const std::optional<int64_t> ms =
      AtDay(*days, time.ms - time.offset_minutes.value_or(0) * int64_t{60'000});
  return ms ? std::optional(ParsedTime{*ms, time.truncated}) : std::nullopt;
}

std::optional<ParsedTime> ParseUnixTime(std::string_view text, TimeUnit unit) {
  if (int64_t count = 0; text.size() <= 15 && unit <= TimeUnit::kMilliseconds && !text.empty() &&
                         std::from_chars(text.begin(), text.end(), count).ptr == text.end()) {
    return ParsedTime{unit == TimeUnit::kSeconds ? count * 1000 : count};
  }
  Reader reader(text);
  const bool negative = reader.Accept("+-") == '-';
  const std::string_view whole = reader.Digits(kMaxDigits);
  const std::string_view fraction = reader.Accept(".") != 0 ? reader.Digits() : "";
  bool truncated = false;
  int exponent = 0;
  if (reader.Accept("eE") != 0) {
    reader.Accept("+");
    const std::string_view digits = reader.Digits(2);
    exponent = static_cast<int>(Scale(digits, "", 0, truncated));
    if (digits.empty() || whole.size() + exponent > kMaxDigits) return std::nullopt;
  }
  if (whole.empty() || !reader.empty()) return std::nullopt;
  const Wide ms = Scale(whole, fraction, exponent + 3 - static_cast<int>(unit), truncated);
  return Narrow(negative ? -ms - (truncated ? 1 : 0) : ms, truncated);
}

std::optional<TimeUnit> GuessTimeUnit(std::string_view text) {
  using enum TimeUnit;
  for (const TimeUnit unit : {kSeconds, kMilliseconds, kMicroseconds, kNanoseconds}) {
    const std::optional<ParsedTime> time = ParseUnixTime(text, unit);
    if (time && IsGuessable(time->ms)) return unit;
  }
  return std::nullopt;
}

void AppendIsoTime(std::string& out, int64_t ms) {
  const int64_t millis = (ms % 1000 + 1000) % 1000;
  const absl::CivilSecond time = absl::CivilSecond(1970) + (ms / 1000 - (ms % 1000 < 0 ? 1 : 0));
  if (time.year() < 0 || time.year() > 9999) out += time.year() < 0 ? '-' : '+';
  const auto sink = std::back_inserter(out);
  fmt::format_to(sink, FMT_COMPILE("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}"), std::abs(time.year()),
                 time.month(), time.day(), time.hour(), time.minute(), time.second());
  if (millis != 0) fmt::format_to(sink, FMT_COMPILE(".{:03}"), millis);
  out += 'Z';
}

}  // namespace silverback::formats
