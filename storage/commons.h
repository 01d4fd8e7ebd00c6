#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "silverback/storage/refusal.h"
#include "silverback/storage/series/series_quota.h"

namespace silverback::storage {

// What has happened since the server started.
struct Activity {
  void CountWrite(uint64_t stored, const Refusals& refusals) {
    accepted_samples += stored;
    for (size_t reason = 0; reason < kRefusalReasonCount && refusals.total() > 0; ++reason)
      refused_samples[reason] += refusals.entries()[reason].samples;
  }

  std::atomic<uint64_t> accepted_samples = 0;
  std::array<std::atomic<uint64_t>, kRefusalReasonCount> refused_samples{};
  std::atomic<uint64_t> checkpoints = 0;
  std::atomic<uint64_t> maintenance_failures = 0;
};

// What the databases of one process share. A node of a cluster has one for each of its shards.
struct Commons {
  Commons(const Options& options, bool is_advisory) : quota(options, is_advisory) {}

  SeriesQuota quota;
  Activity activity;
  std::atomic<uint32_t> databases = 0;
};

}  // namespace silverback::storage
