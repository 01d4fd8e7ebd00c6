#include "silverback/storage/rollup/file_rewriter.h"

#include <algorithm>

#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

std::vector<SeriesId> SeriesIn(std::span<const SealedFile> files) {
  std::vector<SeriesId> ids;
  for (const SealedFile& file : files) {
    file.blocks->ForEachBlock([&](SeriesId id, const codecs::Block&) { ids.push_back(id); });
  }
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
  return ids;
}

}  // namespace

void FileRewriter::Plan(SeriesId id, std::string_view key, const RetentionState* state) {
  const RetentionPlan& plan = planner_.PlanFor(key, state);
  if (plan.policy != nullptr || state != nullptr) distinct_plans_.insert(plans_[id] = &plan);
}

const RetentionPlan& FileRewriter::PlanOf(SeriesId id) const {
  static const RetentionPlan kNothing;
  const auto found = plans_.find(id);
  return found == plans_.end() ? kNothing : *found->second;
}

const codecs::CodecChoice& FileRewriter::CodecOf(const RetentionPlan& plan) const {
  return plan.policy != nullptr && plan.policy->codec ? *plan.policy->codec : codec_;
}

std::shared_ptr<const RetentionStates> FileRewriter::StatesAfter(
    std::shared_ptr<const RetentionState> RetentionPlan::*which) const {
  auto states = std::make_shared<RetentionStates>();
  for (const auto& [id, plan] : plans_) {
    if (plan->*which) states->emplace(id, plan->*which);
  }
  return states;
}

// Late samples below the lossy floor are made lossy at once, or they would stay exact for ever.
// That is allowed only if the state that is committed with them records a bound at least as wide.
SealRule FileRewriter::RuleForNewSamples(SeriesId id) const {
  const RetentionPlan& plan = PlanOf(id);
  SealRule rule{CodecOf(plan)};
  if (plan.policy == nullptr || !plan.policy->lossy || !plan.after_rollup) return rule;
  const LossyPolicy& lossy = *plan.policy->lossy;
  if (plan.after_rollup->lossy_floor != kMinTime &&
      lossy.bound.amount() <= plan.after_rollup->error_amount &&
      lossy.bound.share() <= plan.after_rollup->error_share) {
    rule.lossy = &lossy;
    rule.lossy_times = {kMinTime, std::min(plan.after_rollup->lossy_floor, plan.lossy_cutoff)};
  }
  return rule;
}

Status FileRewriter::RollUp(const SeriesSnapshot& snapshot, TierChanges& changes) const {
  const RetentionPlan& plan = PlanOf(snapshot.id);
  if (!plan.after_rollup) return OkStatus();
  const TierReader reader(snapshot, *plan.after_rollup, plan.steps_to_fill);
  Buckets buckets;
  for (const Tier& tier : plan.after_rollup->tiers) {
    TierChange& change = changes.try_emplace(tier.step, tier.step).first->second;
    buckets.clear();
    for (const TimeRange range : reader.OutdatedRanges(tier.step)) {
      const size_t start = buckets.size();
      SB_RETURN_IF_ERROR(reader.Read(tier.step, range, kAllAggregates, buckets));
      // A new bucket hides the old one of its stamp, but a deletion or a stale marker may leave
      // none.
      SB_ASSIGN_OR_RETURN(const bool lost_any,
                          reader.LosesBuckets(tier.step, range, std::span(buckets).subspan(start)));
      if (lost_any) change.replaced[snapshot.id].push_back(range);
    }
    std::erase_if(buckets, [&](const Bucket& bucket) {
      return !Above(tier.floor).Contains(bucket.last.time);
    });
    change.sealer.Add(snapshot.id, buckets, tier.aggregates, CodecOf(plan));
  }
  return OkStatus();
}

bool FileRewriter::DropsATier() const {
  return std::ranges::any_of(plans_, [](const auto& entry) {
    return std::ranges::any_of(entry.second->tier_cutoffs,
                               [](const auto& cutoff) { return cutoff.second == kMaxTime; });
  });
}

StatusOr<bool> FileRewriter::IsRetentionDue(int64_t step, const SealedFile& stored) const {
  const auto reaches = [&](const RetentionPlan* plan) {
    return !Above(step == kRawStep ? plan->raw_cutoff : plan->CutoffOf(step)).Covers(stored.span) ||
           (step == kRawStep && plan->newly_lossy && plan->newly_lossy->Overlaps(stored.span));
  };
  if (std::ranges::none_of(distinct_plans_, reaches)) return false;
  SB_ASSIGN_OR_RETURN(const SealedFile file, stored.Loaded());
  bool due = false;
  file.blocks->ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    const RetentionPlan& plan = PlanOf(id);
    const TimeRange span = block.times.span;
    if (step != kRawStep) {
      due |= plan.CutoffOf(step) != kMinTime && span.first <= plan.CutoffOf(step);
    } else if (IsLossy(block)) {
      due |= !Above(plan.raw_cutoff).Overlaps(span);
    } else {
      due |= !Above(plan.raw_cutoff).Covers(span) ||
             (plan.newly_lossy && plan.newly_lossy->Overlaps(span));
    }
  });
  return due;
}

StatusOr<std::shared_ptr<const BlockFile>> FileRewriter::Rewrite(int64_t step,
                                                                 std::span<const SealedFile> stored,
                                                                 bool applies_retention) const {
  SealedFiles inputs;
  for (const SealedFile& file : stored) {
    SB_ASSIGN_OR_RETURN(inputs.emplace_back(), file.Loaded());
  }
  if (step != kRawStep) {
    TierSealer sealer(step);
    Buckets buckets;
    for (const SeriesId id : SeriesIn(inputs)) {
      const int64_t cutoff = applies_retention ? PlanOf(id).CutoffOf(step) : kMinTime;
      if (cutoff == kMaxTime) continue;
      buckets.clear();
      SB_RETURN_IF_ERROR(
          ReadStoredBuckets(inputs, id, step, Above(cutoff), kAllAggregates, buckets));
      sealer.Add(id, buckets, kAllAggregates, CodecOf(PlanOf(id)));
    }
    return sealer.Finish();
  }
  const auto files = std::make_shared<const SealedFiles>(inputs.begin(), inputs.end());
  BlockSealer sealer;
  for (const SeriesId id : SeriesIn(inputs)) {
    const RetentionPlan& plan = PlanOf(id);
    SealRule rule{CodecOf(plan)};
    if (applies_retention) {
      rule.kept = Above(plan.raw_cutoff);
      rule.copies_blocks = true;
      if (plan.newly_lossy)
        std::tie(rule.lossy, rule.lossy_times) = std::pair(&*plan.policy->lossy, *plan.newly_lossy);
    }
    SB_RETURN_IF_ERROR(sealer.Add({id, files, {}}, rule));
  }
  return sealer.Finish();
}

}  // namespace silverback::storage
