#include "silverback/formats/csv/csv_calendar.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <map>

#include "silverback/formats/csv/csv_cells.h"

namespace silverback::formats {
namespace {

// Returns a header's letters and digits in lower case, without a remark in brackets or a zone.
std::string BareName(std::string_view header) {
  std::string name = Lowercase(header.substr(0, header.find_first_of("([")));
  std::erase_if(name, [](char c) { return !absl::ascii_isalnum(c) && (c & 0x80) == 0; });
  for (const std::string_view zone : {"utc", "gmt", "local"}) {
    if (name.ends_with(zone)) name.erase(name.size() - zone.size());
  }
  return name;
}

bool IsYearName(std::string_view name) {
  return name.ends_with("year") || IsOneOf(name, {"yr", "yy", "yyyy", "jahr", "année", "annee",
                                                  "año", "ano", "anno", "jaar", "år", "rok", "年"});
}

bool NamesPart(std::string_view name, TimePart part) {
  switch (part) {
    case TimePart::kMonth:
      return IsOneOf(name, {"month", "mon", "mo", "mm", "m", "mnth", "mth", "monthname", "monthnum",
                            "monthnumber", "monthofyear", "monat", "mois", "mes", "mês", "mese",
                            "maand", "月"});
    case TimePart::kQuarter:
      return IsOneOf(name, {"quarter", "qtr", "q", "quartal", "trimestre"});
    case TimePart::kIsoWeek:
      return IsOneOf(name, {"isoweek", "kw", "kalenderwoche"});
    case TimePart::kDay:
      return IsOneOf(name, {"day", "dy", "dd", "da", "d", "dom", "dayofmonth", "date", "tag",
                            "jour", "dia", "día", "giorno", "dag", "日"});
    case TimePart::kDayOfYear:
      return IsOneOf(name,
                     {"doy", "dayofyear", "yday", "yearday", "jday", "julianday", "ddd", "day"});
    case TimePart::kHour:
    case TimePart::kHourAndMinute:
    case TimePart::kHourToSecond:
      return IsOneOf(
          name, {"hour", "hr", "hh", "h", "he", "hourofday", "hourending", "hourbeginning", "hhmm",
                 "hrmn", "hhmmss", "stunde", "heure", "hora", "ora", "uur", "時", "时"});
    case TimePart::kMinute:
      return IsOneOf(name,
                     {"minute", "minutes", "min", "mi", "mn", "mm", "minuto", "minuut", "分"});
    case TimePart::kSecond:
      break;
  }
  return IsOneOf(name, {"second", "seconds", "sec", "ss", "sekunde", "seconde", "segundo", "秒"});
}

// The periods of one unit in a column.
struct PeriodTally {
  void Add(const Period& period) {
    if (count++ > 0) {
      year_changes += period.start.year() != last.year() ? 1 : 0;
      month_changes += period.start.month() != last.month() ? 1 : 0;
    }
    last = period.start;
    form = std::max(form, period.form);
    may_be_seasons &= period.start.month() == (period.start.year() + 1) % 100;
  }

  size_t count = 0;
  size_t year_changes = 0;
  size_t month_changes = 0;
  absl::CivilHour last;
  Period::Form form = Period::Form::kClear;
  bool may_be_seasons = true;  // As 2010-11 and 2011-12 are.
};

std::optional<PeriodColumn> PeriodsOfColumn(PreviewRows rows, size_t column,
                                            const ReadOptions& options) {
  const PreviewRow* header = nullptr;
  bool is_given = options.time_column == std::to_string(column + 1);
  for (const PreviewRow& row : rows.first(std::min(rows.size(), kMaxTitleRows))) {
    const bool names_it =
        !options.time_column.empty() && NamesColumn(options.time_column, row[column], column);
    is_given |= names_it;
    if (IsPeriodName(row[column]) || (names_it && options.time_column == row[column]))
      header = &row;
  }
  if (!is_given && !options.time_column.empty()) return std::nullopt;
  if (header != nullptr) rows = rows.subspan(header - rows.data() + 1);

  std::map<PeriodUnit, PeriodTally> tallies;
  size_t cells = 0;
  for (const PreviewRow& row : rows) {
    const std::optional<Period> period = ParsePeriod(row[column]);
    if (period) tallies[period->unit].Add(*period);
    cells += period || absl::ascii_isdigit(row[column][0]) ? 1 : 0;
  }
  if (tallies.empty()) return std::nullopt;
  const auto& [unit, tally] =
      *std::ranges::max_element(tallies, {}, [](const auto& entry) { return entry.second.count; });
  const std::string name = header == nullptr ? "" : BareName((*header)[column]);
  bool is_period = tally.count * 2 > cells;
  if (tally.form != Period::Form::kClear) {
    // 202305 may also be a week or a quarter.
    const bool is_other = unit == PeriodUnit::kMonth && (name.find("week") != std::string::npos ||
                                                         name.find("quarter") != std::string::npos);
    is_period = tally.count * 10 >= cells * 9 && !is_other;
  }
  if (tally.form == Period::Form::kNumber) is_period &= is_given || header != nullptr;
  if (tally.form == Period::Form::kShortYear && unit == PeriodUnit::kMonth)
    is_period &= name.ends_with("month") || tally.month_changes > tally.year_changes;
  if (tally.form == Period::Form::kShortYear && unit == PeriodUnit::kYear) {
    is_period &=
        IsYearName(name) && std::ranges::any_of(header->cells, [](const std::string& cell) {
          return NamesPart(BareName(cell), TimePart::kMonth);
        });
  }
  if (unit == PeriodUnit::kMonth && tally.may_be_seasons && tally.year_changes > 0)
    is_period = false;
  return is_period ? std::optional(PeriodColumn{column, unit, tally.count}) : std::nullopt;
}

class TimePartFinder {
 public:
  TimePartFinder(PreviewRows data, std::span<const std::string> given, const ReadOptions& options,
                 CsvLayout& layout)
      : data_(data), given_(given), options_(options), layout_(layout) {
    for (size_t i = 0; i < layout.width; ++i) names_.push_back(BareName(layout.HeaderOf(i)));
    // The columns beside start_year may be start_month and start_day.
    std::string prefix = names_[layout.time_column];
    prefix.erase(prefix.ends_with("year") ? prefix.size() - 4 : 0);
    for (std::string& name : names_) {
      if (name.starts_with(prefix) && name != "isoweek") name.erase(0, prefix.size());
    }
  }

  Status Find() {
    using enum TimePart;
    const bool is_all_given = !given_.empty();
    PeriodUnit unit = layout_.time_format.period.value_or(PeriodUnit::kDay);
    if (unit == PeriodUnit::kYear) {
      unit = Take(kMonth)       ? PeriodUnit::kMonth
             : Take(kDayOfYear) ? PeriodUnit::kDay
             : Take(kIsoWeek)   ? PeriodUnit::kWeek
             : Take(kQuarter)   ? PeriodUnit::kQuarter
                                : unit;
    }
    if (unit == PeriodUnit::kMonth && Take(kDay)) unit = PeriodUnit::kDay;
    if (unit == PeriodUnit::kDay && LacksTimeOfDay()) {
      if (Take(kHour)) {
        unit = PeriodUnit::kHour;
      } else if (Take(kHourAndMinute)) {
        Take(kSecond);
      } else {
        Take(kHourToSecond);
      }
    }
    if (unit == PeriodUnit::kHour && Take(kMinute)) Take(kSecond);

    const std::vector<TimePartColumn>& parts = layout_.time_format.parts;
    if (!parts.empty() && parts.back().part >= kHour) {
      layout_.time_kind = TimeKind::kNone;
    } else if (layout_.time_format.period) {
      layout_.time_kind = unit == PeriodUnit::kDay ? TimeKind::kDate : TimeKind::kNone;
    }
    if (!given_.empty()) {
      return Invalid("it has no column '{}' that holds the next smaller part of the time",
                     Snippet(given_[0]));
    }
    return unit == PeriodUnit::kYear && !is_all_given ? CheckYears() : OkStatus();
  }

 private:
  // True if the dates have no time of day, in their own column or in another.
  bool LacksTimeOfDay() const {
    return std::ranges::none_of(data_, [&](const PreviewRow& row) {
      const std::optional<DateText> date = ParseDate(row[layout_.time_column]);
      if (date && date->time && date->time->ms != 0) return true;
      for (size_t i = 0; &row == data_.data() && i < layout_.width; ++i) {
        if (IsTimeName(names_[i]) && ParseTimeOfDay(row[i]) && !IsDeclared(i)) return true;
      }
      return false;
    });
  }

  bool IsDeclared(size_t column) const {
    const auto names_it = [&](const std::string& given) {
      return NamesColumn(given, layout_.HeaderOf(column), column);
    };
    return std::ranges::any_of(options_.label_columns, names_it) ||
           std::ranges::any_of(options_.value_columns, names_it) ||
           std::ranges::any_of(options_.skipped_columns, names_it);
  }

  // A few bad cells are allowed, and are reported with their rows.
  bool Holds(size_t column, TimePart part) const {
    size_t good = 0;
    size_t filled = 0;
    size_t longest = 0;
    for (const PreviewRow& row : data_) {
      const std::string& cell = row[column];
      if (cell.empty() || cell == layout_.HeaderOf(column)) continue;
      ++filled;
      good += ParseTimePart(part, cell) ? 1 : 0;
      longest = std::max(longest, std::min(cell.find_first_not_of("0123456789"), cell.size()));
    }
    const bool fits = part == TimePart::kHour            ? longest <= 2
                      : part == TimePart::kHourAndMinute ? longest == 3 || longest == 4
                      : part == TimePart::kHourToSecond  ? longest > 4
                                                         : true;
    // A name such as "min" or "hr" may also stand for a reading.
    const bool is_short = names_[column].size() <= 3 && given_.empty();
    return fits && good > 0 && (is_short ? good * 20 >= filled * 19 : good * 2 >= filled);
  }

  // True if some date comes with two different cells in the column.
  bool VariesWithinADay(size_t column) const {
    std::map<std::string_view, std::string_view> first;
    return std::ranges::any_of(data_, [&](const PreviewRow& row) {
      return first.try_emplace(row[layout_.time_column], row[column]).first->second != row[column];
    });
  }

  bool IsNamedAs(size_t column, TimePart part) const {
    using enum TimePart;
    const std::string& name = names_[column];
    const std::string_view header = layout_.HeaderOf(column);
    if (!given_.empty()) {
      if (!NamesColumn(given_[0], header, column)) return false;
      if (name.find("week") != std::string::npos) return part == kIsoWeek;
      return part != kMonth || (!NamesPart(name, kQuarter) && !NamesPart(name, kDayOfYear));
    }
    const bool is_hour = part >= kHour && part <= kHourToSecond;
    if (is_hour && !options_.time_of_day_column.empty())
      return NamesColumn(options_.time_of_day_column, header, column);
    if (IsDeclared(column)) return false;
    if (name == "period" && !data_.empty()) {
      const char letter = data_[0][column][0];
      return (part == kMonth && letter == 'M') || (part == kQuarter && letter == 'Q');
    }
    if (!NamesPart(name, part)) return false;
    if (part == kMonth && header == "mm") return std::ranges::count(layout_.header, "MM") == 0;
    if (part == kMinute && name == "min") return std::ranges::count(names_, "max") == 0;
    const bool is_sure =
        layout_.time_format.period || (name.size() > 2 && layout_.time_kind == TimeKind::kDate);
    return !is_hour || is_sure || VariesWithinADay(column);
  }

  bool Take(TimePart part) {
    if (has_taken_all_given_) return false;
    for (size_t i = 0; i < layout_.width; ++i) {
      if (layout_.IsTime(i) || !IsNamedAs(i, part) || !Holds(i, part)) continue;
      layout_.time_format.parts.push_back({part, i});
      has_taken_all_given_ = given_.size() == 1;
      if (!given_.empty()) given_ = given_.subspan(1);
      return true;
    }
    return false;
  }

  // Refuses a table whose rows would be put at the start of their year although they are finer.
  Status CheckYears() const {
    size_t months = 0;
    for (size_t i = 0; i < layout_.width; ++i) {
      if (layout_.IsTime(i) || IsDeclared(i)) continue;
      months += ParseMonthName(names_[i]) ? 1 : 0;
      if (IsOneOf(names_[i], {"week", "wk", "weekofyear", "weeknumber"}) &&
          Holds(i, TimePart::kIsoWeek)) {
        return Invalid(
            "column {1} has weeks, which are counted in several ways; if they are ISO weeks, give "
            "--time-column {0},{1}",
            layout_.time_column + 1, i + 1);
      }
    }
    return months < 3
               ? OkStatus()
               : Invalid("it has a column for each month; save it with a row for each month");
  }

  const PreviewRows data_;
  std::span<const std::string> given_;  // Those not yet taken.
  const ReadOptions& options_;
  CsvLayout& layout_;
  std::vector<std::string> names_;
  bool has_taken_all_given_ = false;
};

}  // namespace

bool IsPeriodName(std::string_view header) {
  const std::string name = BareName(header);
  for (const std::string_view end : {"month", "quarter", "period", "date", "datum"}) {
    if (name.ends_with(end) && !header.ends_with(':')) return true;
  }
  return IsYearName(name) ||
         IsOneOf(name, {"time", "day", "week", "yyyymm", "yyyymmdd", "yearmon", "ym", "monat",
                        "mois", "mes", "periode", "periodo", "zeit"});
}

bool IsHourName(std::string_view header) {
  const std::string name = BareName(header);
  return name.size() > 2 && NamesPart(name, TimePart::kHour);
}

std::optional<PeriodColumn> FindPeriodColumn(PreviewRows rows, size_t width,
                                             const ReadOptions& options) {
  std::optional<PeriodColumn> finest;
  for (size_t i = 0; i < width; ++i) {
    const std::optional<PeriodColumn> found = PeriodsOfColumn(rows, i, options);
    // A few stray periods, as in a title or among codes, must not outrank a full column.
    if (found && (!finest || found->rows > 2 * finest->rows ||
                  (found->unit > finest->unit && 2 * found->rows > finest->rows)))
      finest = found;
  }
  return finest;
}

Status FindTimeParts(PreviewRows data, std::span<const std::string> given,
                     const ReadOptions& options, CsvLayout& layout) {
  if (given.empty() && (layout.time_format.unit || layout.is_export || layout.is_flux))
    return OkStatus();
  if (layout.time_format.unit) return Invalid("a time that is a count has no further columns");
  return TimePartFinder(data, given, options, layout).Find();
}

}  // namespace silverback::formats
