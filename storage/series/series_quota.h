#pragma once

#include <absl/container/flat_hash_map.h>
#include <atomic>
#include <chrono>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/storage/options.h"
#include "silverback/storage/refusal.h"

namespace silverback::storage {

// Counts the live series of all shards, and decides whether there may be one more. Thread-safe.
class SeriesQuota {
 public:
  explicit SeriesQuota(const Options& options)
      : max_series_(options.max_series),
        max_series_per_metric_(options.max_series_per_metric),
        memory_limit_(options.memory.limit) {}

  // Returns why a new series with this key must be refused, or nothing if there is room for it.
  std::optional<RefusalReason> Check(std::string_view key) const;
  std::string Explain(RefusalReason reason, std::string_view key) const;
  // Whether Check would refuse any series at all.
  bool IsFull() const;
  // Whether the live series have all of their share of the memory limit.
  bool HasUsedItsMemory() const;
  // Whether so many series are silent that ending them is worth a checkpoint to a full quota.
  bool HasSeriesToEnd() const;
  // Whether what Check now refuses for this reason may soon be taken: silent series are about to
  // end, or memory has been short for only a moment. A sender should then be told to try again.
  bool IsPassing(RefusalReason reason) const;

  // These take the name of each series' metric.
  void Add(std::string_view metric) { Add(std::span(&metric, 1)); }
  void Add(std::span<const std::string_view> metrics);
  void Remove(std::string_view metric);
  // The shards report changes in the size of their live indexes, and in their silent series.
  void AddIndexBytes(int64_t bytes);
  void AddSilent(int64_t series) { silent_ += series; }
  void SetMemoryIsShort(bool is_short);

  uint64_t count() const { return count_; }

 private:
  using Instant = std::chrono::steady_clock::time_point;

  bool HasMemoryFor(size_t key_bytes) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const uint64_t max_series_;
  const uint64_t max_series_per_metric_;
  const uint64_t memory_limit_;
  std::atomic<uint64_t> silent_ = 0;

  mutable Mutex mutex_;
  std::atomic<uint64_t> count_ = 0;  // It changes under `mutex_`, and count() reads it without.
  uint64_t index_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t full_metrics_ ABSL_GUARDED_BY(mutex_) = 0;
  // The number of series of each metric, by the hash of its name.
  absl::flat_hash_map<uint64_t, uint64_t> by_metric_ ABSL_GUARDED_BY(mutex_);
  bool memory_is_short_ ABSL_GUARDED_BY(mutex_) = false;
  // When the latest shortage began, and when memory was last found short.
  std::optional<Instant> shortage_began_ ABSL_GUARDED_BY(mutex_);
  Instant last_short_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::storage
