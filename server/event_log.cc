#include "silverback/server/event_log.h"

#include <absl/strings/escaping.h>
#include <absl/time/time.h>

#include <deque>

#include "silverback/base/logging.h"
#include "silverback/server/rate_limited_log.h"

namespace silverback::server {
namespace {

constexpr size_t kMaxDeletionLinesPerMinute = 60;

void WriteDeletion(uint64_t count, std::string_view latest) {
  if (count > 1) Log(Severity::kInfo, "left {} deletions out of the log", count - 1);
  LogLine(Severity::kInfo, latest);
}

void WriteSuspectTimes(uint64_t count, std::string_view example) {
  Log(Severity::kWarning, "stored {} sample{} in early 1970: {}", count, count == 1 ? "" : "s",
      example);
}

struct EventLogs {
  EventLogs() {
    for (const std::string_view reason : storage::kRefusalReasonNames) {
      by_reason.emplace_back(clock, 1, [reason](uint64_t count, std::string_view example) {
        Log(Severity::kWarning, "refused {} sample{} for {}: {}", count, count == 1 ? "" : "s",
            reason, example);
      });
    }
    for (const char* const noun : {"write", "read", "request", "peer request"}) {
      by_kind.emplace_back(clock, 1, [noun](uint64_t count, std::string_view example) {
        Log(Severity::kWarning, "turned away {} {}{}: {}", count, noun, count == 1 ? "" : "s",
            example);
      });
    }
  }

  void ForEach(void (RateLimitedLog::*action)()) {
    for (RateLimitedLog& log : by_reason) (log.*action)();
    for (RateLimitedLog& log : by_kind) (log.*action)();
    (deletions.*action)();
    (suspect_times.*action)();
  }

  SystemClock clock;
  std::deque<RateLimitedLog> by_reason;  // The index is the RefusalReason.
  std::deque<RateLimitedLog> by_kind;    // The index is the RequestKind.
  RateLimitedLog deletions{clock, kMaxDeletionLinesPerMinute, WriteDeletion};
  RateLimitedLog suspect_times{clock, 1, WriteSuspectTimes};
};

EventLogs& Logs() {
  static EventLogs logs;
  return logs;
}

std::string DescribeSelector(const storage::Selector& selector) {
  constexpr std::string_view kOperators[] = {"=", "!=", "=~", "!~"};
  std::string text;
  for (const storage::Matcher& matcher : selector) {
    text += fmt::format(
        R"({}{}{}"{}")", text.empty() ? "" : ",", absl::Utf8SafeCHexEscape(matcher.name()),
        kOperators[static_cast<size_t>(matcher.op())], absl::Utf8SafeCHexEscape(matcher.value()));
  }
  return fmt::format("{{{}}}", text);
}

std::string DescribeBound(int64_t ms) {
  if (ms == kMinTime) return "the beginning";
  if (ms == kMaxTime) return "the end";
  return absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromUnixMillis(ms), absl::UTCTimeZone());
}

}  // namespace

void LogRefusedSamples(const storage::Refusals& refusals) {
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason) {
    const auto& [samples, example] = refusals.entries()[reason];
    if (samples > 0) Logs().by_reason[reason].Add(samples, example);
  }
}

void LogSuspectTimes(uint64_t count, std::string_view example) {
  Logs().suspect_times.Add(count, example);
}

Status LogTurnedAway(RequestKind kind, Status why) {
  Logs().by_kind[static_cast<size_t>(kind)].Add(1, MessageOf(why));
  return why;
}

void LogDeletion(const storage::Selector& selector, TimeRange range,
                 const StatusOr<storage::Deletion>& outcome) {
  const std::string what = fmt::format("{} from {} to {}", DescribeSelector(selector),
                                       DescribeBound(range.first), DescribeBound(range.last));
  Logs().deletions.Add(1, outcome.ok()
                              ? fmt::format("deleted {} in {} series", what, outcome->series)
                              : fmt::format("may have deleted only part of {}: {}", what,
                                            MessageOf(outcome.status())));
}

void FlushEventLogIfDue() { Logs().ForEach(&RateLimitedLog::FlushIfDue); }
void FlushEventLog() { Logs().ForEach(&RateLimitedLog::Flush); }

}  // namespace silverback::server
