#include "silverback/client/files/time_text.h"

#include <absl/time/civil_time.h>
#include <fmt/compile.h>
#include <fmt/format.h>

#include <algorithm>
#include <limits>

namespace silverback::client {
namespace {

// Wide enough for any count of digits that we take, in any unit.
__extension__ using Wide = __int128;
constexpr size_t kMostDigits = 24;

class Reader {
 public:
  explicit Reader(std::string_view text) : text_(text) {}

  bool empty() const { return text_.empty(); }

  // Takes the next character if it is one of `choices`; otherwise gives 0.
  char Accept(std::string_view choices) {
    if (empty() || choices.find(text_[0]) == std::string_view::npos) return 0;
    const char taken = text_[0];
    text_.remove_prefix(1);
    return taken;
  }

  std::string_view Digits(size_t most = std::string_view::npos) {
    size_t count = 0;
    while (count < std::min(most, text_.size()) && text_[count] >= '0' && text_[count] <= '9') {
      ++count;
    }
    const std::string_view digits = text_.substr(0, count);
    text_.remove_prefix(count);
    return digits;
  }

  // Two digits that are at most `highest`.
  bool Field(int highest, int& value) {
    const std::string_view digits = Digits(2);
    if (digits.size() != 2) return false;
    value = (digits[0] - '0') * 10 + (digits[1] - '0');
    return value <= highest;
  }

 private:
  std::string_view text_;
};

// The number `whole`.`fraction` times 10^shift, without what is then left after the point.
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

// Days since 1970. A year outside 0000 to 9999 needs its sign.
std::optional<int64_t> ReadDate(Reader& reader) {
  const char sign = reader.Accept("+-");
  const std::string_view digits = reader.Digits(sign != 0 ? 9 : 4);
  int month = 0;
  int day = 0;
  if (digits.size() < 4 || reader.Accept("-") == 0 || !reader.Field(12, month) ||
      reader.Accept("-") == 0 || !reader.Field(31, day)) {
    return std::nullopt;
  }
  bool ignored = false;
  const auto year = static_cast<int64_t>(Scale(digits, "", 0, ignored));
  const absl::CivilDay date(sign == '-' ? -year : year, month, day);
  if (date.month() != month || date.day() != day) return std::nullopt;
  return date - absl::CivilDay(1970);
}

// Minutes east of UTC.
std::optional<int> ReadOffset(Reader& reader) {
  reader.Accept(" ");
  if (reader.empty() || reader.Accept("Zz") != 0) return 0;
  const char sign = reader.Accept("+-");
  int hours = 0;
  int minutes = 0;
  if (sign == 0 || !reader.Field(23, hours)) return std::nullopt;
  if ((reader.Accept(":") != 0 || !reader.empty()) && !reader.Field(59, minutes)) {
    return std::nullopt;
  }
  return (sign == '-' ? -1 : 1) * (hours * 60 + minutes);
}

}  // namespace

std::optional<ParsedTime> ParseIsoTime(std::string_view text) {
  Reader reader(text);
  const std::optional<int64_t> days = ReadDate(reader);
  if (!days) return std::nullopt;
  if (reader.empty()) return Narrow(Wide{*days} * 86'400'000, false);

  int hour = 0;
  int minute = 0;
  int second = 0;
  std::string_view fraction;
  if (reader.Accept("Tt ") == 0 || !reader.Field(23, hour) || reader.Accept(":") == 0 ||
      !reader.Field(59, minute)) {
    return std::nullopt;
  }
  if (reader.Accept(":") != 0) {
    if (!reader.Field(60, second)) return std::nullopt;
    if (reader.Accept(".,") != 0) fraction = reader.Digits();
  }
  const std::optional<int> offset = ReadOffset(reader);
  if (!offset || !reader.empty()) return std::nullopt;

  bool truncated = false;
  const Wide ms = Scale("", fraction, 3, truncated);
  const Wide minutes = (Wide{*days} * 24 + hour) * 60 + minute - *offset;
  return Narrow((minutes * 60 + second) * 1000 + ms, truncated);
}

std::optional<ParsedTime> ParseUnixTime(std::string_view text, TimeUnit unit) {
  Reader reader(text);
  const bool negative = reader.Accept("+-") == '-';
  const std::string_view whole = reader.Digits(kMostDigits);
  const std::string_view fraction = reader.Accept(".") != 0 ? reader.Digits() : "";
  if (whole.empty() || !reader.empty()) return std::nullopt;
  bool truncated = false;
  const Wide ms = Scale(whole, fraction, 3 - static_cast<int>(unit), truncated);
  return Narrow(negative ? -ms - (truncated ? 1 : 0) : ms, truncated);
}

std::optional<TimeUnit> GuessTimeUnit(std::string_view text) {
  if (!ParseUnixTime(text, TimeUnit::kNanoseconds)) return std::nullopt;
  text.remove_prefix(std::min(text.find_first_not_of("+-0"), text.size()));
  const size_t digits = Reader(text).Digits().size();
  if (digits < 9) return std::nullopt;
  if (digits <= 11) return TimeUnit::kSeconds;
  if (digits <= 14) return TimeUnit::kMilliseconds;
  return digits <= 17 ? TimeUnit::kMicroseconds : TimeUnit::kNanoseconds;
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

}  // namespace silverback::client
