#include "silverback/formats/text/period_text.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "silverback/formats/text/date_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

// A run of digits or of letters.
struct PeriodToken {
  bool IsWord(std::string_view word) const {
    return absl::AsciiStrToLower(std::string(text)) == word;
  }

  std::string_view text;
  size_t digits = 0;
  int64_t number = 0;
};

constexpr size_t kMaxPeriodTokens = 4;
using PeriodTokens = std::array<PeriodToken, kMaxPeriodTokens>;

// Returns the number of tokens, or 0 if the text cannot be a period.
size_t SplitPeriod(std::string_view text, PeriodTokens& tokens) {
  constexpr size_t kMaxDigits = 10;
  const auto is_letter = [](char c) { return absl::ascii_isalpha(c) || (c & 0x80) != 0; };
  size_t count = 0;
  while (!text.empty()) {
    if (count == kMaxPeriodTokens) return 0;
    PeriodToken& token = tokens[count++];
    size_t length = 0;
    for (; length < text.size() && absl::ascii_isdigit(text[length]); ++length) {
      if (++token.digits > kMaxDigits) return 0;
      token.number = token.number * 10 + (text[length] - '0');
    }
    while (token.digits == 0 && length < text.size() && is_letter(text[length])) ++length;
    if (length == 0) return 0;
    token.text = text.substr(0, length);
    text.remove_prefix(std::min(text.find_first_not_of(" -/._,'", length), text.size()));
  }
  return count;
}

std::optional<Period> MakePeriod(PeriodUnit unit, std::optional<absl::CivilDay> day,
                                 Period::Form form = Period::Form::kClear) {
  // The narrow range keeps most readings and codes from passing for periods.
  if (!day || day->year() < 1500 || day->year() >= 2200) return std::nullopt;
  return Period{unit, *day, form};
}

int64_t FullYear(int64_t year) { return year + (year < 69 ? 2000 : 1900); }

std::optional<Period> PeriodOfDigits(const PeriodToken& token) {
  using enum PeriodUnit;
  constexpr auto kNumber = Period::Form::kNumber;
  const auto day_of = [](int64_t n) { return DayOfMonth(n / 10'000, n / 100 % 100, n % 100); };
  const int64_t n = token.number;
  if (token.digits == 2)
    return MakePeriod(kYear, DayOfYear(FullYear(n), 1), Period::Form::kShortYear);
  if (token.digits == 4) return MakePeriod(kYear, DayOfYear(n, 1), kNumber);
  if (token.digits == 6) return MakePeriod(kMonth, day_of(n * 100 + 1), kNumber);
  if (token.digits == 8) return MakePeriod(kDay, day_of(n), kNumber);
  // An earlier year would be a Unix time before 2030.
  if (token.digits != 10 || n < 1'893'000'000 || n % 100 > 24) return std::nullopt;
  std::optional<Period> hour = MakePeriod(kHour, day_of(n / 100), kNumber);
  if (hour) hour->start += n % 100;
  return hour;
}

// Reads a year with a month or with a day of the year, in either order.
std::optional<Period> PeriodOfPair(std::string_view text, PeriodToken year, PeriodToken other) {
  using enum Period::Form;
  const bool year_is_first = other.digits != 4 && year.digits > 0;
  if (!year_is_first) std::swap(year, other);
  if (other.digits == 0) {
    const std::optional<int> month = ParseMonthName(other.text);
    const bool is_short = year.digits == 2;
    if (!month || (!is_short && year.digits != 4)) return std::nullopt;
    // 15-Jan and Jan 15 are days.
    if (is_short && (year_is_first || text.find_first_of("-/'") == std::string_view::npos))
      return std::nullopt;
    return MakePeriod(PeriodUnit::kMonth,
                      DayOfMonth(is_short ? FullYear(year.number) : year.number, *month, 1),
                      is_short ? kShortYear : kClear);
  }
  if (year.digits != 4 || text.size() != year.digits + 1 + other.digits) return std::nullopt;
  const char mark = text[year_is_first ? year.digits : other.digits];
  if (other.digits == 3 && year_is_first && mark == '-')
    return MakePeriod(PeriodUnit::kDay, DayOfYear(year.number, other.number));
  if (other.digits > 2 || mark == ',' || (mark == '.' && other.digits != 2)) return std::nullopt;
  return MakePeriod(PeriodUnit::kMonth, DayOfMonth(year.number, other.number, 1),
                    mark == '.' ? kNumber : kClear);
}

// Reads a period that a letter marks, as in 2023-Q1.
std::optional<Period> MarkedPeriod(const PeriodToken& year, const PeriodToken& mark,
                                   const PeriodToken& index) {
  using enum PeriodUnit;
  if (year.digits != 4 || index.digits == 0 || index.digits > 2) return std::nullopt;
  const auto part = [&](PeriodUnit unit, int months) {
    return MakePeriod(unit, DayOfMonth(year.number, (index.number - 1) * months + 1, 1));
  };
  if (mark.IsWord("m") || mark.IsWord("年")) return part(kMonth, 1);
  if (mark.IsWord("q") || mark.IsWord("qtr")) return part(kQuarter, 3);
  if (mark.IsWord("h") || mark.IsWord("s")) return part(kHalfYear, 6);
  if (mark.IsWord("w")) return MakePeriod(kWeek, MondayOfIsoWeek(year.number, index.number));
  return std::nullopt;
}

// Reads a date with an hour and no minutes.
std::optional<Period> PeriodOfHour(std::string_view text) {
  constexpr size_t kLength = std::string_view("2023-01-14T05").size();
  if (text.size() != kLength) return std::nullopt;
  const std::optional<DateText> date = ParseDate(std::string(text) + ":00");
  if (!date || !date->time || date->order != DateOrder::kYearFirst) return std::nullopt;
  const auto [year, month, day] = date->numbers;
  std::optional<Period> hour = MakePeriod(PeriodUnit::kHour, DayOfMonth(year, month, day));
  if (date->time->offset_minutes || date->time->ms % 3'600'000 != 0) return std::nullopt;
  if (hour) hour->start += date->time->ms / 3'600'000;
  return hour;
}

}  // namespace

std::optional<Period> ParsePeriod(std::string_view text) {
  // Programs that hold a whole table as doubles write a year as 2023.0 or 2.023e+03.
  if (text.ends_with(".0") || text.find_first_of("eE") != std::string_view::npos) {
    const double year = ParseValue(text).value_or(0);
    if (year >= 1000 && year < 10'000 && year == std::trunc(year))
      return PeriodOfDigits({text, 4, static_cast<int64_t>(year)});
  }
  PeriodTokens tokens;
  const size_t count = SplitPeriod(text, tokens);
  const auto& [first, second, third, fourth] = tokens;
  if (count == 1) return first.digits == text.size() ? PeriodOfDigits(first) : std::nullopt;
  if (count == 2) return PeriodOfPair(text, first, second);
  if (count == 3 && first.digits == 0) return MarkedPeriod(third, first, second);
  if (count == 3 && third.digits == 4) return MarkedPeriod(third, second, first);
  if (count == 3 || (count == 4 && fourth.IsWord("月"))) return MarkedPeriod(first, second, third);
  if (count == 4 && second.IsWord("w") && fourth.number >= 1 && fourth.number <= 7) {
    const std::optional<Period> week = MarkedPeriod(first, second, third);
    if (!week) return std::nullopt;
    return MakePeriod(PeriodUnit::kDay, absl::CivilDay(week->start) + (fourth.number - 1));
  }
  return PeriodOfHour(text);
}

std::optional<int> ParseMonthName(std::string_view text) {
  constexpr std::string_view kNames[] = {
      " january januar januari janvier janeiro jänner enero gennaio",
      " february februar februari février febrero febbraio fevereiro",
      " march märz mrz maart mrt mars marzo março",
      " april aprile avril abril",
      " may mai mei mayo maggio maio",
      " june juni juin junio giugno junho",
      " july juli juillet julio luglio julho",
      " august augustus août agosto",
      " september septembre septiembre settembre setembro",
      " october oktober octobre octubre ottobre outubro",
      " november novembre noviembre novembro",
      " december dezember décembre diciembre dicembre dezembro"};
  if (text.ends_with('.')) text.remove_suffix(1);
  if (text.size() < 3) return std::nullopt;
  const std::string start = " " + absl::AsciiStrToLower(std::string(text));
  std::optional<int> month;
  for (int i = 0; i < std::ssize(kNames); ++i) {
    if (kNames[i].find(start) == std::string_view::npos) continue;
    if (month) return std::nullopt;
    month = i + 1;
  }
  return month;
}

std::optional<absl::CivilDay> DayOfMonth(int64_t year, int64_t month, int64_t day) {
  const absl::CivilDay date(year, month, day);
  return date.month() == month && date.day() == day ? std::optional(date) : std::nullopt;
}

std::optional<absl::CivilDay> DayOfYear(int64_t year, int64_t day) {
  const absl::CivilDay date(year, 1, day);
  return date.year() == year ? std::optional(date) : std::nullopt;
}

std::optional<absl::CivilDay> MondayOfIsoWeek(int64_t year, int64_t week) {
  // A week belongs to the year of its Thursday.
  const absl::CivilDay thursday =
      absl::NextWeekday(absl::CivilDay(year) - 1, absl::Weekday::thursday) + (week - 1) * 7;
  return thursday.year() == year ? std::optional(thursday - 3) : std::nullopt;
}

}  // namespace silverback::formats
