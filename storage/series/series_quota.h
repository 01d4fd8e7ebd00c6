#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/base/mutex.h"
#include "silverback/storage/options.h"
#include "silverback/storage/refusal.h"

namespace silverback::storage {

// Counts the series of all shards, and decides whether there may be one more. Thread-safe.
class SeriesQuota {
 public:
  explicit SeriesQuota(const Options& options)
      : max_series_(options.max_series),
        max_series_per_metric_(options.max_series_per_metric),
        memory_limit_(options.memory.limit) {}

  // Returns why a new series with this key must be refused, or nothing if there is room for it.
  std::optional<RefusalReason> Check(std::string_view key) const;
  // Whether Check refuses series only because memory has been short for a moment. A sender should
  // then be told to try again.
  bool is_shortage_passing() const;
  // Whether Check would refuse any series at all.
  bool IsFull() const;
  std::string Explain(RefusalReason reason, std::string_view key) const;

  void Add(std::string_view key);
  void Remove(std::string_view key);

  uint64_t count() const { return count_; }
  void set_memory_is_short(bool is_short) { memory_is_short_ = is_short; }

 private:
  const uint64_t max_series_;
  const uint64_t max_series_per_metric_;
  const uint64_t memory_limit_;
  std::atomic<bool> memory_is_short_ = false;

  mutable Mutex mutex_;
  std::atomic<uint64_t> count_ = 0;  // It changes under `mutex_`, and count() reads it without.
  uint64_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t full_metrics_ ABSL_GUARDED_BY(mutex_) = 0;
  // The number of series of each metric, by the hash of its name.
  absl::flat_hash_map<uint64_t, uint64_t> by_metric_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::storage
