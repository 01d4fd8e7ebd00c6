// The times of a table's rows.
#pragma once

#include <absl/time/time.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/formats/sample_file.h"

namespace silverback::formats {

// What a cell would be, as a time. The later are the surer signs of a column of times.
enum class TimeKind : uint8_t { kNone, kUnix, kDate, kDateAndTime };
TimeKind KindOfTime(std::string_view cell, const ReadOptions& options);

// For a cell of the kind kUnix.
std::optional<TimeUnit> GuessUnitOfCell(std::string_view cell);

// Such as Europe/Berlin, `local` or +01:00.
std::optional<absl::TimeZone> ParseZone(const std::string& name);
// UTC, unless the header names another. An error if that is an abbreviation, such as CET.
StatusOr<absl::TimeZone> ZoneOfHeader(const std::string& header);

// What the dates of a column tell about the order of day and month.
class DateOrderSurvey {
 public:
  void Add(std::string_view cell);

  // Nothing so far, if more than one order fits.
  std::optional<DateOrder> order() const;
  // A date that reads either way, such as 03/04/2024; empty if there is none.
  const std::string& doubtful() const { return doubtful_; }

 private:
  size_t for_day_first_ = 0;
  size_t for_month_first_ = 0;
  bool has_dots_ = false;
  bool has_short_years_ = false;
  // How often each of the three numbers has changed from one row to the next.
  std::array<size_t, 3> changes_{};
  std::optional<DateText> last_;
  std::string doubtful_;
};

struct TimeFormat {
  std::string Describe() const;

  std::optional<TimeUnit> unit;  // Unset for dates.
  std::optional<DateOrder> order;
  absl::TimeZone zone;
};

// Turns cells into times. Not thread-safe.
class TimeColumnReader {
 public:
  TimeColumnReader(TimeFormat format, const ReadOptions& options, SampleSink& sink)
      : format_(format), options_(options), sink_(sink) {}

  // `time_of_day` is the cell of a column of its own, if there is one. `labels` tells the row's
  // series from others. An error says what is wrong.
  StatusOr<int64_t> Read(std::string_view cell, std::optional<std::string_view> time_of_day,
                         std::string_view labels);

 private:
  StatusOr<ParsedTime> ReadCount(std::string_view cell);
  StatusOr<ParsedTime> ReadDate(std::string_view cell, std::optional<std::string_view> time_of_day);
  int64_t FromLocal(int64_t local_ms);

  const TimeFormat format_;
  const ReadOptions& options_;
  SampleSink& sink_;
  // Where a series is in the hour that a change of the clocks repeats.
  struct Passage {
    int64_t local_ms;
    bool is_backwards;
    bool has_turned;
  };
  std::map<std::string, Passage> passages_;
  std::string_view labels_;
  int64_t last_clear_ms_ = kMinTime;
  std::optional<DateText> last_date_;
  std::optional<int64_t> last_days_;
};

}  // namespace silverback::formats
