#include "silverback/storage/rollup/old_samples.h"

#include <algorithm>

#include "silverback/base/duration.h"
#include "silverback/storage/rollup/tier_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {

void RefuseExpiredSamples(const Retention& retention, WriteBatch& batch, WriteBatch::Run& run) {
  const Policy* const policy = PolicyFor(*retention.policies, run.key);
  if (policy == nullptr) return;
  const TimeRange kept = Above(retention.time.Cutoff(policy->LongestKeep()));
  batch.Refuse(
      run, RefusalReason::kExpired, [&](int64_t time) { return !kept.Contains(time); },
      [&](int64_t time) {
        return fmt::format("{} has a sample at {} ms, and its policy keeps nothing for over {}",
                           DescribeKey(run.key), time, FormatDuration(policy->LongestKeep()));
      });
}

Status RefuseOldSamples(const Shard& shard, const Retention& retention, WriteBatch& batch,
                        WriteBatch::Run& run) {
  if (run.empty()) return OkStatus();
  RefuseExpiredSamples(retention, batch, run);
  const SeriesSnapshot snapshot = shard.Snapshot(run.handle, {});
  if (snapshot.retention_state == nullptr) return OkStatus();
  const TierReader reader(snapshot, *snapshot.retention_state);
  for (const Tier& tier : snapshot.retention_state->tiers) {
    if (run.empty()) break;
    const auto [oldest, newest] = std::ranges::minmax(batch.TimesOf(run));
    SB_ASSIGN_OR_RETURN(const Buckets buckets, reader.BucketsWithoutSource(tier, {oldest, newest}));
    const auto is_inside = [&](int64_t time) {
      const auto found = std::ranges::partition_point(
          buckets, [&](const Bucket& bucket) { return bucket.last.time < time; });
      return found != buckets.end() && found->first.time <= time;
    };
    batch.Refuse(run, RefusalReason::kRolledUp, is_inside, [&](int64_t time) {
      return fmt::format(
          "{} has a sample at {} ms, among samples of which only a {} rollup is left exact",
          DescribeKey(run.key), time, FormatDuration(tier.step));
    });
  }
  return OkStatus();
}

}  // namespace silverback::storage
