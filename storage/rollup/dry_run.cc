#include "silverback/storage/rollup/dry_run.h"

#include <algorithm>

#include "silverback/storage/read/shard_search.h"
#include "silverback/storage/rollup/tier_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

Status AddEffect(const SeriesSnapshot& snapshot, const RetentionPlan& plan, PolicyEffect& effect) {
  const TimeRange kept = Above(plan.raw_cutoff);
  const int64_t last_affected =
      std::max(plan.raw_cutoff, plan.newly_lossy.value_or(TimeRange{0, kMinTime}).last);
  SeriesCursor cursor;
  cursor.Reset(snapshot, {kMinTime, last_affected});
  SB_RETURN_IF_ERROR(cursor.ForEachMixed([&](const MixedSpan& mixed) {
    effect.samples_deleted += Locate(mixed.histograms.times, kept).begin;
    const SampleSpan samples = mixed.floats;
    const size_t expired = Locate(samples.times, kept).begin;
    effect.samples_deleted += expired;
    if (!plan.newly_lossy) return;
    const auto [begin, end] = Locate(samples.times.subspan(expired), *plan.newly_lossy);
    effect.samples_made_lossy += end - begin;
  }));
  cursor.Reset(snapshot, kept);
  SB_ASSIGN_OR_RETURN(bool survives, cursor.HasSamples());

  for (const Tier& tier :
       plan.after_rollup ? std::span(plan.after_rollup->tiers) : std::span<const Tier>()) {
    const bool exists = snapshot.retention_state != nullptr &&
                        snapshot.retention_state->TierOf(tier.step) != nullptr;
    const int64_t cutoff = plan.CutoffOf(tier.step);
    if (survives && (!exists || cutoff == kMinTime)) continue;
    Buckets buckets;
    SB_RETURN_IF_ERROR(TierReader(snapshot, *plan.after_rollup, plan.steps_to_fill)
                           .Read(tier.step, {kMinTime, survives ? cutoff : kMaxTime}, 0, buckets));
    const auto expired =
        std::ranges::count_if(buckets, [&](const Bucket& b) { return b.last.time <= cutoff; });
    if (exists) effect.buckets_deleted += expired;
    survives |= expired < std::ssize(buckets);
  }
  effect.series_deleted += survives ? 0 : 1;
  return OkStatus();
}

void KeepIfAmongFirst(std::string_view key, size_t count, std::vector<std::string>& keys) {
  const auto place = std::ranges::upper_bound(keys, key, KeyLess);
  if (static_cast<size_t>(place - keys.begin()) >= count) return;
  keys.emplace(place, key);
  if (keys.size() > count) keys.pop_back();
}

}  // namespace

Status AddEffects(const Shard& shard, const IndexSnapshot& index, const Retention& retention,
                  size_t max_keys, const Interrupt& interrupt, std::vector<PolicyEffect>& effects) {
  return ShardSearch(shard, index, interrupt)
      .ForEachSeries({}, {}, [&](const SeriesHandle& series, std::string_view key) {
        SB_RETURN_IF_ERROR(interrupt());
        const SeriesSnapshot snapshot = shard.Snapshot(series, {});
        // A planner caches states by address, and an address lasts only as long as the snapshot. So
        // each series needs a new planner.
        RetentionPlanner planner(retention);
        const RetentionPlan& plan =
            planner.PlanFor(PolicyFor(*retention.policies, key), snapshot.retention_state);
        PolicyEffect& effect = plan.policy == nullptr
                                   ? effects.back()
                                   : effects[plan.policy - retention.policies->data()];
        ++effect.series;
        KeepIfAmongFirst(key, max_keys, effect.first_keys);
        return plan.policy == nullptr ? OkStatus() : AddEffect(snapshot, plan, effect);
      });
}

}  // namespace silverback::storage
