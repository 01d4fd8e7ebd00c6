#include "silverback/client/files/time_column.h"

#include <cmath>

#include "silverback/client/files/local_number.h"

namespace silverback::client {
namespace {

constexpr int64_t kDayMs = 86'400'000;

// A count as programs write it, even if a spreadsheet has dressed it up.
std::string PlainCount(std::string_view cell) {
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

}  // namespace

TimeKind KindOfTime(std::string_view cell, const ReadOptions& options) {
  const std::string count = PlainCount(cell);
  if (options.time_unit && !count.empty()) return TimeKind::kUnix;
  const std::optional<DateText> date = ParseDate(cell);
  // 1.2.33 is more likely a version.
  if (date && IsRealDate(*date) &&
      (date->time || !date->has_dots || !date->has_short_year || cell.size() == 8)) {
    return date->time ? TimeKind::kDateAndTime : TimeKind::kDate;
  }
  return GuessTimeUnit(count) ? TimeKind::kUnix : TimeKind::kNone;
}

std::optional<TimeUnit> GuessUnitOfCell(std::string_view cell) {
  return GuessTimeUnit(PlainCount(cell));
}

void DateOrderSurvey::Add(std::string_view cell) {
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
  if (doubtful_.empty() && (day_first != month_first || has_short_years_)) doubtful_ = cell;
}

std::optional<DateOrder> DateOrderSurvey::order() const {
  if (has_short_years_ && !has_dots_) {
    // 14/02/15 may start with its year. The day is what changes most, so that must be seen.
    if (changes_[2] > std::max(changes_[0], changes_[1]))
      return for_month_first_ == 0 ? std::optional(DateOrder::kYearFirst) : std::nullopt;
    if (changes_[0] + changes_[1] == 0 && for_month_first_ == 0) return std::nullopt;
  }
  if ((for_day_first_ > 0) != (for_month_first_ > 0))
    return for_day_first_ > 0 ? DateOrder::kDayFirst : DateOrder::kMonthFirst;
  // Wherever dates have dots, the day is first.
  return has_dots_ && for_month_first_ == 0 ? std::optional(DateOrder::kDayFirst) : std::nullopt;
}

std::string TimeFormat::Describe(const ReadOptions& options) const {
  const std::string zone = options.time_zone.name();
  if (unit == TimeUnit::kSpreadsheetDays) return "spreadsheet days in " + zone;
  if (unit) return fmt::format("Unix {}", NameOf(*unit));
  constexpr std::string_view kOrders[] = {", day first", ", month first", ", year first"};
  return fmt::format("dates{}, in {} unless they say",
                     order ? kOrders[static_cast<size_t>(*order)] : "", zone);
}

StatusOr<int64_t> TimeColumnReader::Read(std::string_view cell,
                                         std::optional<std::string_view> time_of_day) {
  SB_ASSIGN_OR_RETURN(const ParsedTime time,
                      format_.unit ? ReadCount(cell) : ReadDate(cell, time_of_day));
  if (time.truncated) sink_.Note(Adjustment::kTruncatedTime);
  return last_ms_ = time.ms;
}

StatusOr<ParsedTime> TimeColumnReader::ReadCount(std::string_view cell) {
  if (format_.unit == TimeUnit::kSpreadsheetDays) {
    const double days = ParseLocalValue(PlainCount(cell), '.').value_or(-1);
    if (!(days > 60 && days < 3e6))
      return Invalid("'{}' is not a spreadsheet's date", Excerpt(cell));
    constexpr double kDaysTo1970 = 25'569;
    return ParsedTime{FromLocal(std::llround((days - kDaysTo1970) * kDayMs))};
  }
  std::optional<ParsedTime> time = ParseUnixTime(cell, *format_.unit);
  if (!time) time = ParseUnixTime(PlainCount(cell), *format_.unit);
  if (!time) return Invalid("'{}' is not a Unix time", Excerpt(cell));
  if (!options_.time_unit && !IsGuessable(time->ms)) {
    return Invalid("{} seems to be in another unit than the first time; give --time-unit", cell);
  }
  return *time;
}

StatusOr<ParsedTime> TimeColumnReader::ReadDate(std::string_view cell,
                                                std::optional<std::string_view> time_of_day) {
  std::optional<DateText> date = ParseDate(cell);
  if (!date) return Invalid("'{}' is not a date and time", Excerpt(cell));
  if (!last_date_ || last_date_->numbers != date->numbers || last_date_->order != date->order) {
    last_days_ = date->Days(format_.order.value_or(DateOrder::kDayFirst));
    const bool is_open = !date->order && !format_.order;
    if (is_open && last_days_ != date->Days(DateOrder::kMonthFirst)) {
      last_date_.reset();
      return Invalid("'{}' is not written like the first dates; give --date-order", Excerpt(cell));
    }
    last_date_ = date;
  }
  if (!last_days_) return Invalid("there is no such date as '{}'", Excerpt(cell));
  if (time_of_day) {
    date->time =
        date->time.value_or(TimeOfDay()).ms == 0 ? ParseTimeOfDay(*time_of_day) : std::nullopt;
    if (!date->time)
      return Invalid("'{}' and '{}' are not a date and a time of day", Excerpt(cell),
                     Excerpt(*time_of_day));
  }
  const TimeOfDay time = date->time.value_or(TimeOfDay());
  const std::optional<int64_t> ms =
      AtDay(*last_days_, time.ms - time.offset_minutes.value_or(0) * int64_t{60'000});
  if (!ms) return Invalid("'{}' is too far from 1970", Excerpt(cell));
  return ParsedTime{time.offset_minutes ? *ms : FromLocal(*ms), time.truncated};
}

// In the hour that a change of the clocks repeats, a time that goes back is in its second round.
int64_t TimeColumnReader::FromLocal(int64_t local_ms) {
  if (options_.time_zone == absl::UTCTimeZone()) return local_ms;
  const int64_t millis = (local_ms % 1000 + 1000) % 1000;
  const auto found = options_.time_zone.At(absl::CivilSecond(1970) +
                                           (local_ms / 1000 - (local_ms % 1000 < 0 ? 1 : 0)));
  if (found.kind != absl::TimeZone::TimeInfo::UNIQUE) sink_.Note(Adjustment::kUnclearLocalTime);
  const int64_t first = Advance(absl::ToUnixMillis(found.pre), millis);
  const bool is_second_round = found.kind == absl::TimeZone::TimeInfo::REPEATED && first < last_ms_;
  return is_second_round ? absl::ToUnixMillis(found.post) + millis : first;
}

}  // namespace silverback::client
