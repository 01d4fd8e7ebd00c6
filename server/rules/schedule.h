#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/hash.h"
#include "silverback/base/samples.h"

namespace silverback::server {

// The times at which a group is evaluated. A hash of its name spreads the groups over the interval,
// and gives a group the same times on every node and after every restart.
class Schedule {
 public:
  Schedule(std::string_view name, int64_t interval_ms)
      : interval_ms_(interval_ms),
        phase_ms_(
            static_cast<int64_t>(StableHash(AsBytes(name)) % static_cast<uint64_t>(interval_ms))) {}

  int64_t After(int64_t time) const {
    return BucketNumber(time - phase_ms_ + 1, interval_ms_) * interval_ms_ + phase_ms_;
  }
  int64_t AtOrBefore(int64_t time) const { return After(time) - interval_ms_; }
  bool Contains(int64_t time) const { return AtOrBefore(time) == time; }

 private:
  int64_t interval_ms_;
  int64_t phase_ms_;
};

}  // namespace silverback::server
