#include "silverback/storage/series/series_quota.h"

#include "silverback/base/hash.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

// Estimates a series' memory: its key, its index entries, and what an open block, a checkpoint and
// a recovery need for it.
uint64_t BytesOfSeries(std::string_view key) { return 2 * key.size() + 600; }

uint64_t MetricOf(std::string_view key) { return StableHash(AsBytes(LabelValue(key, kNameLabel))); }

}  // namespace

std::optional<RefusalReason> SeriesQuota::Check(std::string_view key) const {
  const uint64_t metric = MetricOf(key);
  const MutexLock lock(mutex_);
  const auto found = by_metric_.find(metric);
  if (count_ >= max_series_ ||
      (found != by_metric_.end() && found->second >= max_series_per_metric_))
    return RefusalReason::kSeriesLimit;
  if (memory_is_short_ || bytes_ + BytesOfSeries(key) > memory_limit_ / 2)
    return RefusalReason::kMemoryLimit;
  return std::nullopt;
}

bool SeriesQuota::is_shortage_passing() const {
  const MutexLock lock(mutex_);
  return memory_is_short_ && bytes_ + 3 * kMaxKeySize <= memory_limit_ / 2;
}

bool SeriesQuota::IsFull() const {
  const MutexLock lock(mutex_);
  return count_ >= max_series_ || full_metrics_ > 0 || memory_is_short_ ||
         bytes_ + 3 * kMaxKeySize > memory_limit_ / 2;
}

std::string SeriesQuota::Explain(RefusalReason reason, std::string_view key) const {
  const MutexLock lock(mutex_);
  const std::string cause =
      reason == RefusalReason::kMemoryLimit
          ? fmt::format("--memory-limit, {} bytes, has no room for more series", memory_limit_)
      : count_ >= max_series_
          ? fmt::format("there are {} series, the most that --max-series allows", max_series_)
          : fmt::format("its metric has {} series, the most that --max-series-per-metric allows",
                        max_series_per_metric_);
  return fmt::format("{} is new, and {}", DescribeKey(key), cause);
}

void SeriesQuota::Add(std::string_view key) {
  const uint64_t metric = MetricOf(key);
  const MutexLock lock(mutex_);
  ++count_;
  bytes_ += BytesOfSeries(key);
  if (++by_metric_[metric] == max_series_per_metric_) ++full_metrics_;
}

void SeriesQuota::Remove(std::string_view key) {
  const uint64_t metric = MetricOf(key);
  const MutexLock lock(mutex_);
  --count_;
  bytes_ -= BytesOfSeries(key);
  uint64_t& of_metric = by_metric_[metric];
  if (of_metric == max_series_per_metric_) --full_metrics_;
  if (--of_metric == 0) by_metric_.erase(metric);
}

}  // namespace silverback::storage
