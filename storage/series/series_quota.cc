#include "silverback/storage/series/series_quota.h"

#include <fmt/format.h>
#include <algorithm>

#include "silverback/base/hash.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

// This estimates a live series' slot, and what its open block and a checkpoint need for it.
constexpr uint64_t kBytesPerSeries = 320;
// A sender retries a 503 for ever, and sends nothing newer meanwhile. So a shortage that has lasted
// this long costs only the new series their samples.
constexpr std::chrono::minutes kMaxPassingShortage(1);

uint64_t HashOfMetric(std::string_view metric) { return StableHash(AsBytes(metric)); }

}  // namespace

std::optional<RefusalReason> SeriesQuota::Check(std::string_view key) const {
  const uint64_t metric = HashOfMetric(LabelValue(key, kNameLabel));
  const MutexLock lock(mutex_);
  const auto found = by_metric_.find(metric);
  if (count_ >= max_series_ ||
      (found != by_metric_.end() && found->second >= max_series_per_metric_))
    return RefusalReason::kSeriesLimit;
  if (memory_is_short_ || !HasMemoryFor(key.size())) return RefusalReason::kMemoryLimit;
  return std::nullopt;
}

std::string SeriesQuota::Explain(RefusalReason reason, std::string_view key) const {
  const MutexLock lock(mutex_);
  const std::string cause =
      reason == RefusalReason::kMemoryLimit
          ? fmt::format("--memory-limit, {} bytes, has no room for more series", memory_limit_)
      : count_ >= max_series_
          ? fmt::format("there are {} live series, the most that --max-series allows", max_series_)
          : fmt::format(
                "its metric has {} live series, the most that --max-series-per-metric allows",
                max_series_per_metric_);
  return fmt::format("{} is new, and {}", DescribeKey(key), cause);
}

bool SeriesQuota::IsFull() const {
  const MutexLock lock(mutex_);
  return count_ >= max_series_ || full_metrics_ > 0 || memory_is_short_ ||
         !HasMemoryFor(kMaxKeySize);
}

bool SeriesQuota::HasUsedItsMemory() const {
  const MutexLock lock(mutex_);
  return !HasMemoryFor(kMaxKeySize);
}

bool SeriesQuota::HasSeriesToEnd() const { return silent_ >= std::max<uint64_t>(count_ / 100, 1); }

bool SeriesQuota::IsPassing(RefusalReason reason) const {
  if (HasSeriesToEnd()) return true;
  const MutexLock lock(mutex_);
  return reason == RefusalReason::kMemoryLimit && memory_is_short_ && HasMemoryFor(kMaxKeySize) &&
         last_short_ - *shortage_began_ < kMaxPassingShortage;
}

void SeriesQuota::Add(std::span<const std::string_view> metrics) {
  const MutexLock lock(mutex_);
  count_ += metrics.size();
  for (const std::string_view metric : metrics) {
    if (++by_metric_[HashOfMetric(metric)] == max_series_per_metric_) ++full_metrics_;
  }
}

void SeriesQuota::Remove(std::string_view metric) {
  const uint64_t hash = HashOfMetric(metric);
  const MutexLock lock(mutex_);
  --count_;
  uint64_t& of_metric = by_metric_[hash];
  if (of_metric == max_series_per_metric_) --full_metrics_;
  if (--of_metric == 0) by_metric_.erase(hash);
}

void SeriesQuota::AddIndexBytes(int64_t bytes) {
  const MutexLock lock(mutex_);
  index_bytes_ += bytes;
}

// Memory that hovers at the mark is one long shortage, and not many passing ones.
void SeriesQuota::SetMemoryIsShort(bool is_short) {
  const MutexLock lock(mutex_);
  memory_is_short_ = is_short;
  if (!is_short) return;
  const Instant now = std::chrono::steady_clock::now();
  if (!shortage_began_ || now - last_short_ > kMaxPassingShortage) shortage_began_ = now;
  last_short_ = now;
}

bool SeriesQuota::HasMemoryFor(size_t key_bytes) const {
  return (count_ + 1) * kBytesPerSeries + index_bytes_ + key_bytes <= memory_limit_ / 2;
}

}  // namespace silverback::storage
