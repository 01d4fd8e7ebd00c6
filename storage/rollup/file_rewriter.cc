#include "silverback/storage/rollup/file_rewriter.h"

#include <algorithm>

#include "silverback/codecs/histogram_block.h"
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

FileRewriter::FileRewriter(const Retention& retention, codecs::CodecChoice codec,
                           RetentionStates states)
    : planner_(retention),
      codec_(std::move(codec)),
      states_(std::move(states)),
      policy_count_(retention.policies->size()) {
  const bool has_policies = states_.selectors_hash == HashOfSelectors(*retention.policies);
  states_.ForEachGroup([&](const RetentionGroup& group) {
    const auto [entry, is_new] = plans_.try_emplace(group);
    if (!is_new) return;
    const bool has_policy = has_policies && group.policy > 0 && group.policy <= policy_count_;
    entry->second = &planner_.PlanFor(
        has_policy ? &(*retention.policies)[group.policy - 1] : nullptr, group.state.get());
  });
}

const RetentionPlan& FileRewriter::PlanOf(const RetentionGroup& group) const {
  static const RetentionPlan kNothing;
  const auto found = plans_.find(group);
  return found == plans_.end() ? kNothing : *found->second;
}

const codecs::CodecChoice& FileRewriter::CodecOf(const RetentionPlan& plan) const {
  return plan.policy != nullptr && plan.policy->codec ? *plan.policy->codec : codec_;
}

std::shared_ptr<const RetentionStates> FileRewriter::StatesAfter(
    std::shared_ptr<const RetentionState> RetentionPlan::*which,
    std::span<const SeriesId> gone) const {
  const auto states = std::make_shared<RetentionStates>(states_);
  states->Transform([&](const RetentionGroup& group) {
    return RetentionGroup{group.policy, PlanOf(group).*which};
  });
  RetentionStates::Assignments cleared;
  for (const SeriesId id : gone) {
    if (states->GroupOf(id) != RetentionGroup()) cleared.emplace_back(id, RetentionGroup());
  }
  states->Assign(cleared);
  return states;
}

Status FileRewriter::ForEachThatFillsTiers(absl::FunctionRef<Status(SeriesId)> visit) const {
  return states_.ForEachSeries(
      [&](const RetentionGroup& group) { return !PlanOf(group).steps_to_fill.empty(); }, visit);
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
    const std::vector<TimeRange> outdated = reader.OutdatedRanges(tier.step);
    for (const TimeRange range : outdated) {
      const size_t start = buckets.size();
      SB_RETURN_IF_ERROR(reader.Read(tier.step, range, kAllAggregates, buckets));
      // A new bucket hides the old one of its stamp, but a deletion may leave none.
      SB_ASSIGN_OR_RETURN(const bool lost_any,
                          reader.LosesBuckets(tier.step, range, std::span(buckets).subspan(start)));
      if (lost_any) change.replaced[snapshot.id].push_back(range);
    }
    std::erase_if(buckets, [&](const Bucket& bucket) {
      return !Above(tier.floor).Contains(bucket.last.time);
    });
    if (!HasOutlines(buckets)) {
      change.sealer.Add(snapshot.id, buckets, tier.aggregates, CodecOf(plan));
      continue;
    }
    for (const TimeRange range : outdated) {
      for (const TimeRange piece : PiecesOf(buckets, tier.step, range)) {
        MixedBuckets mixed;
        SB_RETURN_IF_ERROR(reader.Read(tier.step, piece, tier.aggregates, mixed));
        change.sealer.Add(snapshot.id, mixed, tier.aggregates, CodecOf(plan));
      }
    }
  }
  return OkStatus();
}

bool FileRewriter::DropsATier() const {
  return std::ranges::any_of(plans_, [](const auto& entry) {
    return std::ranges::any_of(entry.second->tier_cutoffs,
                               [](const auto& cutoff) { return cutoff.second == kMaxTime; });
  });
}

StatusOr<bool> FileRewriter::IsRetentionDue(int64_t step, SealedFile& stored) const {
  bool is_reached = false;
  const auto check = [&](const RetentionGroup& group) {
    const RetentionPlan& plan = PlanOf(group);
    TimeRange span = stored.span;
    if (group.policy < stored.oldest_by_policy.size())
      span.first = stored.oldest_by_policy[group.policy];
    if (plan.policy == nullptr || span.first > span.last) return;
    is_reached |= !Above(step == kRawStep ? plan.raw_cutoff : plan.CutoffOf(step)).Covers(span) ||
                  (step == kRawStep && plan.newly_lossy && plan.newly_lossy->Overlaps(span));
  };
  states_.ForEachGroup(check, stored.summary->first_id, stored.summary->last_id);
  if (!is_reached) return false;

  SB_ASSIGN_OR_RETURN(const SealedFile file, stored.Loaded());
  std::vector<int64_t> oldest(policy_count_ + 1, kMaxTime);
  bool due = false;
  file.blocks->ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    const RetentionGroup& group = states_.GroupOf(id);
    const RetentionPlan& plan = PlanOf(group);
    const TimeRange span = block.times.span;
    if (plan.policy == nullptr) return;
    oldest[group.policy] = std::min(oldest[group.policy], span.first);
    if (step != kRawStep) {
      due |= plan.CutoffOf(step) != kMinTime && span.first <= plan.CutoffOf(step);
    } else if (IsLossy(block)) {
      due |= !Above(plan.raw_cutoff).Overlaps(span);
    } else {
      due |=
          !Above(plan.raw_cutoff).Covers(span) ||
          (plan.newly_lossy && !codecs::HoldsHistograms(block) && plan.newly_lossy->Overlaps(span));
    }
  });
  stored.oldest_by_policy = std::move(oldest);
  return due;
}

StatusOr<std::shared_ptr<const BlockFile>> FileRewriter::Expire(
    int64_t step, const SealedFile& stored, std::vector<SeriesId>& emptied) const {
  SealedFiles inputs(1);
  SB_ASSIGN_OR_RETURN(inputs[0], stored.Loaded());
  const auto rule_of = [&](const RetentionPlan& plan) {
    SealRule rule{.codec = CodecOf(plan),
                  .kept = Above(plan.raw_cutoff),
                  .copies = SealRule::kLongOrOnlyBlocks};
    if (plan.newly_lossy)
      std::tie(rule.lossy, rule.lossy_times) = std::pair(&*plan.policy->lossy, *plan.newly_lossy);
    return rule;
  };
  SB_ASSIGN_OR_RETURN(auto rest, step == kRawStep ? RewriteSamples(inputs, rule_of)
                                                  : RewriteBuckets(step, inputs, /*expires=*/true));

  SealedFiles outputs(rest ? 1 : 0);
  if (rest) outputs[0].blocks = rest;
  std::ranges::set_difference(SeriesIn(inputs), SeriesIn(outputs), std::back_inserter(emptied));
  return rest;
}

// Only a full merge encodes everything again, in case the codec has changed.
StatusOr<std::shared_ptr<const BlockFile>> FileRewriter::Merge(int64_t step,
                                                               std::span<const SealedFile> stored,
                                                               MergeEffort effort) const {
  SealedFiles inputs;
  for (const SealedFile& file : stored) {
    SB_ASSIGN_OR_RETURN(inputs.emplace_back(), file.Loaded());
  }
  if (step != kRawStep) return RewriteBuckets(step, inputs, /*expires=*/false);
  return RewriteSamples(inputs, [&](const RetentionPlan& plan) {
    return SealRule{
        .codec = CodecOf(plan),
        .copies = effort == MergeEffort::kFull ? SealRule::kNoBlocks : SealRule::kOnlyBlocks};
  });
}

StatusOr<std::shared_ptr<const BlockFile>> FileRewriter::RewriteBuckets(int64_t step,
                                                                        const SealedFiles& inputs,
                                                                        bool expires) const {
  TierSealer sealer(step);
  Buckets buckets;
  for (const SeriesId id : SeriesIn(inputs)) {
    const RetentionPlan& plan = PlanOf(id);
    const int64_t cutoff = expires ? plan.CutoffOf(step) : kMinTime;
    if (cutoff == kMaxTime) continue;
    buckets.clear();
    SB_RETURN_IF_ERROR(ReadStoredBuckets(inputs, id, step, Above(cutoff), kAllAggregates, buckets));
    if (!HasOutlines(buckets)) {
      sealer.Add(id, buckets, kAllAggregates, CodecOf(plan));
      continue;
    }
    for (const TimeRange piece : PiecesOf(buckets, step)) {
      MixedBuckets mixed;
      SB_RETURN_IF_ERROR(ReadStoredBuckets(inputs, id, step, piece, kAllAggregates, mixed));
      sealer.Add(id, mixed, kAllAggregates, CodecOf(plan));
    }
  }
  return sealer.Finish();
}

StatusOr<std::shared_ptr<const BlockFile>> FileRewriter::RewriteSamples(
    const SealedFiles& inputs, absl::FunctionRef<SealRule(const RetentionPlan&)> rule_of) const {
  const auto files = std::make_shared<const SealedFiles>(inputs);
  BlockSealer sealer;
  for (const SeriesId id : SeriesIn(inputs))
    SB_RETURN_IF_ERROR(sealer.Add({id, files, {}}, rule_of(PlanOf(id))));
  return sealer.Finish();
}

}  // namespace silverback::storage
