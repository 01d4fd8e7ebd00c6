#pragma once

#include <chrono>
#include <cstdint>

namespace silverback {

inline constexpr int64_t kSecondMs = 1000;
inline constexpr int64_t kMinuteMs = 60 * kSecondMs;
inline constexpr int64_t kHourMs = 60 * kMinuteMs;

// The wall clock, behind an interface so that tests can move it. Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  virtual int64_t NowMs() const = 0;
  // Returns the time of a monotonic clock, whose origin is arbitrary.
  virtual int64_t SteadyMs() const = 0;
};

class SystemClock final : public Clock {
 public:
  int64_t NowMs() const override { return Read<std::chrono::system_clock>(); }
  int64_t SteadyMs() const override { return Read<std::chrono::steady_clock>(); }

 private:
  template <typename Source>
  static int64_t Read() {
    return std::chrono::duration_cast<std::chrono::milliseconds>(Source::now().time_since_epoch())
        .count();
  }
};

}  // namespace silverback
