#include "silverback/formats/csv/time_column.h"

#include <absl/strings/str_replace.h>
#include <re2/re2.h>

#include <cmath>

#include "silverback/formats/csv/csv_rows.h"
#include "silverback/formats/text/local_number.h"

namespace silverback::formats {
namespace {

constexpr int64_t kDayMs = 86'400'000;

// Returns a numeric time without the digit groups or decimal comma that a spreadsheet adds. The
// result is empty if the cell is not a number.
std::string PlainNumber(std::string_view cell) {
  for (const char mark : {'.', ','}) {
    std::optional<std::string> plain = WithoutLocale(cell, mark);
    if (plain && ParseUnixTime(*plain, TimeUnit::kNanoseconds)) return *std::move(plain);
  }
  return {};
}

bool IsRealDate(const DateText& date) {
  return date.Days(DateOrder::kDayFirst) || date.Days(DateOrder::kMonthFirst) ||
         (date.has_short_year && date.Days(DateOrder::kYearFirst));
}

StatusOr<int64_t> ReadTimePart(const TimePartColumn& column, TimeColumnReader::Cells row) {
  const std::string_view cell = WithoutBlanks(row[column.index]);
  if (const std::optional<int64_t> number = ParseTimePart(column.part, cell)) return *number;
  return Invalid("'{}' in column {} is not {}", Snippet(cell), column.index + 1,
                 NameOf(column.part));
}

Status UnknownZoneError(std::string_view name) {
  return Invalid("its times are in {}; give --timezone, as Europe/Berlin or +01:00",
                 name.empty() ? "a zone that it does not name" : "'" + Snippet(name) + "'");
}

// The header is like "(PDH-CSV 4.0) (India Standard Time)(-330)", with the minutes west of UTC.
// Windows cuts it off at the first letter of the zone's name that is not ASCII.
StatusOr<absl::TimeZone> ZoneOfPerfmonHeader(const std::string& header) {
  static const RE2 kBias(R"(\) ?\((0|-?[1-9]\d{0,2})\))");
  static const RE2 kName(R"(\) \(([^()]*))");
  if (int bias = 0; RE2::PartialMatch(header, kBias, &bias)) return absl::FixedTimeZone(-bias * 60);
  std::string name;
  RE2::PartialMatch(header, kName, &name);
  if (name == "UTC" || name == "Coordinated Universal Time") return absl::UTCTimeZone();
  return UnknownZoneError(WithoutBlanks(name));
}

}  // namespace

TimeKind KindOfTime(std::string_view cell, const ReadOptions& options) {
  const std::string count = PlainNumber(cell);
  if (options.time_unit && !count.empty()) return TimeKind::kUnix;
  const std::optional<DateText> date = ParseDate(cell);
  // A cell such as 1.2.33 is more likely a version than a date.
  if (date && IsRealDate(*date) &&
      (date->time || !date->has_dots || !date->has_short_year || cell.size() == 8)) {
    return date->time ? TimeKind::kDateAndTime : TimeKind::kDate;
  }
  return GuessTimeUnit(count) ? TimeKind::kUnix : TimeKind::kNone;
}

std::optional<TimeUnit> GuessUnitOfCell(std::string_view cell) {
  return GuessTimeUnit(PlainNumber(cell));
}

std::optional<absl::TimeZone> ParseZone(const std::string& name) {
  if (const std::optional<TimeOfDay> noon = ParseTimeOfDay("12:00 " + name);
      noon && noon->offset_minutes)
    return absl::FixedTimeZone(*noon->offset_minutes * 60);
  absl::TimeZone zone;
  return absl::LoadTimeZone(name == "local" ? "localtime" : name, &zone) ? std::optional(zone)
                                                                         : std::nullopt;
}

bool IsPerfmonHeader(std::string_view header) { return header.starts_with("(PDH-"); }

StatusOr<absl::TimeZone> ZoneOfHeader(const std::string& header) {
  static const RE2 kExact(
      R"(((?:UTC|GMT) ?(?:[+-]|−) ?\d[\d:]*|[+-]\d\d:\d\d|(?:Africa|America|Antarctica|Asia|)"
      R"(Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+))");
  static const RE2 kInBrackets(
      R"([(\[]([A-FH-Z][A-Z]{1,2}[TZ]|[^()\[\]]*(?:(?:Standard|Daylight|Summer|Eastern|Central|)"
      R"(Mountain|Pacific|European) Time|(?:Sommer|Winter|Normal)zeit|ische Zeit|[Hh]eure (?:d['’]|)"
      R"(normale|avancée)|[Hh]ora (?:estándar|de verano)|[Oo]ra (?:solare|legale)|(?:zomer|standaard))"
      R"(tijd|標準時|标准时间|표준시)[^()\[\]]*)[)\]])");
  static const RE2 kAbbreviation(
      R"((?:^|[ _(\[])((?i:[CE]ES?T|MES?Z|[CEMP]DT|[BCJKMP]ST|AE[SD]T|MSK)|[EI]ST)(?:$|[ _/)\]]))");
  if (IsPerfmonHeader(header)) return ZoneOfPerfmonHeader(header);
  std::string name;
  if (RE2::PartialMatch(header, kExact, &name)) {
    const std::string plain = absl::StrReplaceAll(name, {{" ", ""}, {"−", "-"}});
    if (const std::optional<absl::TimeZone> zone = ParseZone(plain)) return *zone;
  } else if (!RE2::PartialMatch(header, kInBrackets, &name) &&
             !RE2::PartialMatch(header, kAbbreviation, &name)) {
    return absl::UTCTimeZone();
  }
  return UnknownZoneError(name);
}

void DateOrderDetector::Add(std::string_view cell) {
  const std::optional<DateText> date = ParseDate(cell);
  if (!date || date->order) return;
  has_dots_ = date->has_dots;
  has_short_years_ = date->has_short_year;
  for (size_t i = 0; last_ && i < changes_.size(); ++i)
    changes_[i] += last_->numbers[i] != date->numbers[i] ? 1 : 0;
  last_ = date;
  const std::optional<int64_t> day_first = date->Days(DateOrder::kDayFirst);
  const std::optional<int64_t> month_first = date->Days(DateOrder::kMonthFirst);
  if (day_first.has_value() != month_first.has_value())
    ++(day_first ? for_day_first_ : for_month_first_);
  if (ambiguous_cell_.empty() && (day_first != month_first || has_short_years_))
    ambiguous_cell_ = cell;
}

std::optional<DateOrder> DateOrderDetector::order() const {
  if (has_short_years_) {
    // 14/02/15 may start with its year. The day changes most often, so the order is trusted only if
    // the changes show that the day is not last.
    if (changes_[2] > changes_[0] && changes_[2] >= changes_[1]) return std::nullopt;
    if (changes_[0] + changes_[1] == 0 && for_month_first_ == 0 && !has_dots_) return std::nullopt;
  }
  if ((for_day_first_ > 0) != (for_month_first_ > 0))
    return for_day_first_ > 0 ? DateOrder::kDayFirst : DateOrder::kMonthFirst;
  // Every locale that writes dates with dots puts the day first.
  return has_dots_ && for_month_first_ == 0 ? std::optional(DateOrder::kDayFirst) : std::nullopt;
}

std::string TimeFormat::Describe() const {
  if (unit == TimeUnit::kSpreadsheetDays) return "spreadsheet days in " + zone.name();
  if (unit) return fmt::format("Unix {}", NameOf(*unit));
  if (period) {
    constexpr std::string_view kPeriods[] = {"years",     "half-years", "quarters", "months",
                                             "ISO weeks", "days",       "hours"};
    return fmt::format("{} in {}", parts.empty() ? kPeriods[static_cast<size_t>(*period)] : "dates",
                       zone.name());
  }
  constexpr std::string_view kOrders[] = {", day first", ", month first", ", year first"};
  return fmt::format("dates{}, in {} unless they say",
                     order ? kOrders[static_cast<size_t>(*order)] : "", zone.name());
}

StatusOr<int64_t> TimeColumnReader::Read(Cells row, size_t column, std::string_view labels) {
  labels_ = labels;
  const std::string_view cell = WithoutBlanks(row[column]);
  SB_ASSIGN_OR_RETURN(const ParsedTime time, format_.unit     ? ReadNumber(cell)
                                             : format_.period ? ReadPeriod(cell, row)
                                                              : ReadDate(cell, row));
  if (time.truncated) sink_.CountAdjustment(Adjustment::kTruncatedTime);
  return time.ms;
}

StatusOr<ParsedTime> TimeColumnReader::ReadNumber(std::string_view cell) {
  if (format_.unit == TimeUnit::kSpreadsheetDays) {
    const double days = ParseLocalValue(PlainNumber(cell), '.').value_or(-1);
    if (!(days > 60 && days < 3e6))
      return Invalid("'{}' is not a spreadsheet's date", Snippet(cell));
    constexpr double kDaysTo1970 = 25'569;
    return ParsedTime{FromLocal(std::llround((days - kDaysTo1970) * kDayMs))};
  }
  std::optional<ParsedTime> time = ParseUnixTime(cell, *format_.unit);
  if (!time) time = ParseUnixTime(PlainNumber(cell), *format_.unit);
  if (!time) return Invalid("'{}' is not a Unix time", Snippet(cell));
  // Ten digits, the point and the exponent take 15 characters. A shorter cell has lost its seconds.
  if (cell.size() < 15 && cell.find("E+") != std::string_view::npos) {
    return Invalid(
        "a spreadsheet has rounded the time '{}'; format the column as a number, and save it again",
        cell);
  }
  if (!options_.time_unit && !IsGuessable(time->ms)) {
    // No flag helps a column that mixes units.
    return GuessUnitOfCell(cell)
               ? Invalid("{} seems to be in another unit than the first time", cell)
               : Invalid("{} has too few digits to show its unit; give --time-unit", cell);
  }
  return *time;
}

StatusOr<ParsedTime> TimeColumnReader::ReadDate(std::string_view cell, Cells row) {
  std::optional<DateText> date = ParseDate(cell);
  if (!date) return Invalid("'{}' is not a date and time", Snippet(cell));
  if (!last_date_ || last_date_->numbers != date->numbers || last_date_->order != date->order) {
    last_days_ = date->Days(format_.order.value_or(DateOrder::kDayFirst));
    const bool is_open = !date->order && !format_.order;
    if (is_open && last_days_ != date->Days(DateOrder::kMonthFirst)) {
      last_date_.reset();
      return Invalid("'{}' is not written like the first dates; give --date-order", Snippet(cell));
    }
    last_date_ = date;
  }
  if (!last_days_) return Invalid("there is no such date as '{}'", Snippet(cell));
  return AtTimeOfDay(*last_days_, date->time.value_or(TimeOfDay()), cell, row);
}

StatusOr<ParsedTime> TimeColumnReader::ReadPeriod(std::string_view cell, Cells row) {
  const std::optional<Period> period = ParsePeriod(cell);
  if (!period || period->unit != format_.period)
    return Invalid("'{}' is not a period like the others", Snippet(cell));
  const absl::CivilDay first(period->start);
  std::optional<absl::CivilDay> day = first;
  for (const TimePartColumn& column : format_.parts) {
    if (column.part >= TimePart::kHour) break;
    SB_ASSIGN_OR_RETURN(const int64_t number, ReadTimePart(column, row));
    const int64_t year = first.year();
    day = column.part == TimePart::kMonth     ? DayOfMonth(year, number, 1)
          : column.part == TimePart::kQuarter ? DayOfMonth(year, number * 3 - 2, 1)
          : column.part == TimePart::kIsoWeek ? MondayOfIsoWeek(year, number)
          : column.part == TimePart::kDay     ? DayOfMonth(year, day->month(), number)
                                              : DayOfYear(year, number);
    if (!day) return Invalid("there is no such date: column {} has {}", column.index + 1, number);
  }
  return AtTimeOfDay(*day - absl::CivilDay(1970), {period->start.hour() * int64_t{3'600'000}}, cell,
                     row);
}

StatusOr<ParsedTime> TimeColumnReader::AtTimeOfDay(int64_t days, TimeOfDay time,
                                                   std::string_view cell, Cells row) {
  if (format_.time_of_day_column) {
    const std::string_view other = row[*format_.time_of_day_column];
    const std::optional<TimeOfDay> parsed = time.ms == 0 ? ParseTimeOfDay(other) : std::nullopt;
    if (!parsed)
      return Invalid("'{}' and '{}' are not a date and a time of day", Snippet(cell),
                     Snippet(other));
    time = *parsed;
  }
  if (!format_.parts.empty() && !format_.period && time.ms != 0)
    return Invalid("'{}' has a time of day, and so has another column", Snippet(cell));
  for (const TimePartColumn& column : format_.parts) {
    if (column.part < TimePart::kHour) continue;
    SB_ASSIGN_OR_RETURN(const int64_t ms, ReadTimePart(column, row));
    time.ms += ms;
    if (column.part == TimePart::kSecond)
      time.truncated =
          ParseUnixTime(WithoutBlanks(row[column.index]), TimeUnit::kSeconds)->truncated;
  }
  const std::optional<int64_t> ms =
      AtDay(days, time.ms - time.offset_minutes.value_or(0) * int64_t{60'000});
  if (!ms) return Invalid("'{}' is too far from 1970", Snippet(cell));
  return ParsedTime{time.offset_minutes ? *ms : FromLocal(*ms), time.truncated};
}

// When daylight saving time ends, an hour of local time occurs twice. A series switches to the
// other occurrence at the row where its times stop rising, or stop falling in a file that is in
// reverse order.
int64_t TimeColumnReader::FromLocal(int64_t local_ms) {
  if (format_.zone == absl::UTCTimeZone()) return local_ms;
  const int64_t millis = (local_ms % 1000 + 1000) % 1000;
  const auto found =
      format_.zone.At(absl::CivilSecond(1970) + (local_ms / 1000 - (local_ms % 1000 < 0 ? 1 : 0)));
  if (found.kind == absl::TimeZone::TimeInfo::UNIQUE) {
    last_unambiguous_ms_ = local_ms;
  } else {
    sink_.CountAdjustment(Adjustment::kAmbiguousLocalTime);
  }
  if (found.kind != absl::TimeZone::TimeInfo::REPEATED)
    return Advance(absl::ToUnixMillis(found.pre), millis);
  const RepeatedHour entering{
      local_ms,
      last_unambiguous_ms_ > local_ms && Distance(local_ms, last_unambiguous_ms_) < kDayMs, false};
  auto [entry, is_new] = repeated_hours_.try_emplace(std::string(labels_), entering);
  RepeatedHour& hour = entry->second;
  if (Distance(std::min(local_ms, hour.local_ms), std::max(local_ms, hour.local_ms)) > kDayMs) {
    hour = entering;
  } else if (!is_new) {
    hour.has_turned |= hour.is_backwards ? local_ms >= hour.local_ms : local_ms <= hour.local_ms;
  }
  hour.local_ms = local_ms;
  return Advance(absl::ToUnixMillis(hour.has_turned != hour.is_backwards ? found.post : found.pre),
                 millis);
}

}  // namespace silverback::formats
