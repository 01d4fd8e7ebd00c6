#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "silverback/base/clock.h"
#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/policy.h"

namespace silverback::storage {

enum class SyncMode : uint8_t {
  kInterval,  // The log is synced every second.
  kAlways,    // A write returns only once it is synced.
};

struct MemoryOptions {
  uint64_t limit = UINT64_MAX;
  // Returns the bytes that the whole process uses now.
  std::function<uint64_t()> measure = [] { return 0; };
  // Gives the memory that the allocator holds unused back to the system.
  std::function<void()> release = [] {};
};

struct Options {
  // Returns the newest time that a sample may carry: now plus `max_future_ms`.
  int64_t LatestTime(const Clock& clock) const {
    int64_t time = 0;
    return __builtin_add_overflow(clock.NowMs(), max_future_ms, &time) ? kMaxTime : time;
  }

  std::string data_dir;
  // The shard count of a new data folder. If it is set, an existing folder must agree.
  std::optional<uint32_t> shard_count;
  // The codec of sealed blocks, unless a policy names another.
  codecs::CodecChoice codec;
  Policies policies;
  SyncMode sync = SyncMode::kInterval;
  // How far ahead of the clock a sample may be.
  int64_t max_future_ms = kHourMs;
  // A log this large triggers a checkpoint, which bounds the time of a replay. Past 100,000 series
  // the limit grows in proportion to their number.
  uint64_t max_log_bytes = uint64_t{64} << 20;
  MemoryOptions memory;
  uint64_t max_series = UINT64_MAX;
  uint64_t max_series_per_metric = 2'000'000;
};

}  // namespace silverback::storage
