#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "silverback/storage/refusal.h"

namespace silverback::storage {

// Counts what has happened since the server started. Thread-safe.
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

}  // namespace silverback::storage
