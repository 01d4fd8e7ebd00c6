#include "silverback/server/ingest/suspect_times.h"

#include <absl/time/time.h>

#include <utility>

namespace silverback::server {
namespace {

// A sender is taken to mean a time between the years 1985 and 2128.
constexpr int64_t kFirstLikelyMs = 500'000'000'000;
constexpr int64_t kLastLikelyMs = 10 * kFirstLikelyMs;
// A unit that is a thousand times too fine turns the last of those into 27 February 1970.
constexpr int64_t kLastSuspectMs = kLastLikelyMs / 1000;

bool IsSuspectTime(int64_t ms) { return ms >= 0 && ms <= kLastSuspectMs; }

std::string GuessAtUnit(int64_t ms, int64_t unit_ns) {
  constexpr std::pair<int64_t, std::string_view> kUnits[] = {{1, "nanoseconds"},
                                                             {1000, "microseconds"},
                                                             {1'000'000, "milliseconds"},
                                                             {1'000'000'000, "seconds"}};
  std::string_view read_as;
  for (const auto& [ns, name] : kUnits) {
    if (ns == unit_ns) read_as = name;
    if (ns <= unit_ns) continue;
    const int64_t meant_ms = ms * (ns / unit_ns);
    if (meant_ms >= kFirstLikelyMs && meant_ms <= kLastLikelyMs)
      return fmt::format("its time was read as {}, but is probably in {}", read_as, name);
  }
  return "its sender may lack a clock, or count from its own start";
}

}  // namespace

SuspectTimes FindSuspectTimes(const ParsedRequest& written) {
  const storage::WriteBatch& batch = written.batch;
  SuspectTimes found;
  if (batch.earliest_time > kLastSuspectMs) return found;
  for (const storage::WriteBatch::Run& run : batch.runs) {
    for (const int64_t time : batch.TimesOf(run)) {
      if (!IsSuspectTime(time) || found.count++ > 0) continue;
      found.example = fmt::format(
          "{} has a sample at {}; {}", storage::DescribeKey(run.key),
          absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromUnixMillis(time), absl::UTCTimeZone()),
          GuessAtUnit(time, written.time_unit_ns));
    }
  }
  return found;
}

}  // namespace silverback::server
