// The times of a table's rows.
#pragma once

#include <absl/time/time.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/formats/csv/time_parts.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/period_text.h"

namespace silverback::formats {

// The kind of time that a cell holds. A later kind is stronger evidence of a time column.
enum class TimeKind : uint8_t { kNone, kUnix, kDate, kDateAndTime };
TimeKind KindOfTime(std::string_view cell, const ReadOptions& options);

// Requires a cell of the kind kUnix.
std::optional<TimeUnit> GuessUnitOfCell(std::string_view cell);

// Parses a zone such as Europe/Berlin, `local` or +01:00.
std::optional<absl::TimeZone> ParseZone(const std::string& name);
// Returns the zone that a column's header names, or UTC if it names none. An abbreviation such as
// CET is an error, because it is ambiguous, and so is a zone's name in words.
StatusOr<absl::TimeZone> ZoneOfHeader(const std::string& header);

// True for the time's header in a log of Windows' Performance Monitor.
bool IsPerfmonHeader(std::string_view header);

// Infers the order of day and month from the dates of a column.
class DateOrderDetector {
 public:
  void Add(std::string_view cell);

  // Returns nullopt while more than one order fits.
  std::optional<DateOrder> order() const;
  // Returns a date that can be read either way, such as 03/04/2024, or "" if there was none.
  const std::string& ambiguous_cell() const { return ambiguous_cell_; }
  bool has_short_years() const { return has_short_years_; }

 private:
  size_t for_day_first_ = 0;
  size_t for_month_first_ = 0;
  bool has_dots_ = false;
  bool has_short_years_ = false;
  // How often each of the three numbers has changed from one row to the next.
  std::array<size_t, 3> changes_{};
  std::optional<DateText> last_;
  std::string ambiguous_cell_;
};

struct TimeFormat {
  std::string Describe() const;

  std::optional<TimeUnit> unit;  // Unset for dates.
  std::optional<DateOrder> order;
  absl::TimeZone zone;
  std::optional<PeriodUnit> period;   // Set if the time column holds periods instead of dates.
  std::vector<TimePartColumn> parts;  // From the largest to the smallest.
  std::optional<size_t> time_of_day_column;
};

// Turns cells into times. Not thread-safe.
class TimeColumnReader {
 public:
  using Cells = std::span<const std::string_view>;

  TimeColumnReader(TimeFormat format, const ReadOptions& options, SampleSink& sink)
      : format_(std::move(format)), options_(options), sink_(sink) {}

  // `column` is the row's time column, and `labels` identifies its series.
  StatusOr<int64_t> Read(Cells row, size_t column, std::string_view labels);

 private:
  StatusOr<ParsedTime> ReadNumber(std::string_view cell);
  StatusOr<ParsedTime> ReadDate(std::string_view cell, Cells row);
  StatusOr<ParsedTime> ReadPeriod(std::string_view cell, Cells row);
  // Joins a day with the time of day, from the date's own cell or from the other columns.
  StatusOr<ParsedTime> AtTimeOfDay(int64_t days, TimeOfDay time, std::string_view cell, Cells row);
  int64_t FromLocal(int64_t local_ms);

  const TimeFormat format_;
  const ReadOptions& options_;
  SampleSink& sink_;
  // A series' progress through the hour that repeats when daylight saving time ends.
  struct RepeatedHour {
    int64_t local_ms;
    bool is_backwards;
    bool has_turned;
  };
  std::map<std::string, RepeatedHour> repeated_hours_;
  std::string_view labels_;
  int64_t last_unambiguous_ms_ = kMinTime;
  std::optional<DateText> last_date_;
  std::optional<int64_t> last_days_;
};

}  // namespace silverback::formats
