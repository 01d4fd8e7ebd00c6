#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/clock.h"
#include "silverback/storage/policy.h"

namespace silverback::storage {

enum class SyncMode : uint8_t {
  kInterval,  // The log is synced every second.
  kAlways,    // A write returns only once it is synced.
};

struct Options {
  std::string data_dir;
  // For a new data folder. If set, an existing one must agree.
  std::optional<uint32_t> shard_count;
  // For sealed blocks.
  codecs::CodecChoice codec;
  Policies policies;
  SyncMode sync = SyncMode::kInterval;
  // How far ahead of the clock a sample may be.
  int64_t max_future_ms = kHourMs;
  // A log this large is cut by a checkpoint, which bounds the time of a replay.
  uint64_t max_log_bytes = uint64_t{256} << 20;
  // If false, no thread is started, and the owner calls SyncLog and Maintain.
  bool background = true;
};

}  // namespace silverback::storage
