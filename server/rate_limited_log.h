#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"

namespace silverback::server {

// Reports one kind of event in a limited number of lines a minute. An event is reported at once
// while the minute has lines left. The others are counted, and a later line reports them together.
// Thread-safe.
class RateLimitedLog {
 public:
  // Writes a line about the `count` events since the last line. `example` describes the latest.
  using WriteLine = std::function<void(uint64_t count, std::string_view example)>;

  static constexpr size_t kMaxExampleBytes = 2000;

  RateLimitedLog(const Clock& clock, size_t lines_per_minute, WriteLine write_line)
      : clock_(clock), lines_per_minute_(lines_per_minute), write_line_(std::move(write_line)) {}

  // A longer example than kMaxExampleBytes is cut in the middle.
  void Add(uint64_t count, std::string_view example) ABSL_LOCKS_EXCLUDED(mutex_);
  // These two report the events that wait. Flush does so even if the minute has no line left.
  void FlushIfDue() ABSL_LOCKS_EXCLUDED(mutex_) { Report(/*ignores_limit=*/false); }
  void Flush() ABSL_LOCKS_EXCLUDED(mutex_) { Report(/*ignores_limit=*/true); }

 private:
  void Report(bool ignores_limit) ABSL_LOCKS_EXCLUDED(mutex_);
  bool TakeLine() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Clock& clock_;
  const size_t lines_per_minute_;
  const WriteLine write_line_;
  Mutex mutex_;
  int64_t minute_start_ms_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t lines_in_minute_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t count_ ABSL_GUARDED_BY(mutex_) = 0;
  std::string example_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
