#include "silverback/storage/rollup/retention_plan.h"

#include <algorithm>

namespace silverback::storage {
namespace {

bool HasTier(const Policy& policy, int64_t step) {
  return std::ranges::count(policy.tiers, step, &TierPolicy::step_ms) > 0;
}

}  // namespace

int64_t Retention::Horizon() const {
  int64_t horizon = kMinTime;
  for (const Policy& policy : *policies) horizon = std::max(horizon, HorizonOf(policy));
  return horizon;
}

int64_t Retention::HorizonOf(const Policy& policy) const {
  return std::max(time.Cutoff(policy.keep_ms),
                  policy.lossy ? time.Cutoff(policy.lossy->after_ms) : kMinTime);
}

int64_t RetentionPlan::CutoffOf(int64_t step) const {
  const auto found = tier_cutoffs.find(step);
  return found == tier_cutoffs.end() ? kMinTime : found->second;
}

const RetentionPlan& RetentionPlanner::PlanFor(const Policy* policy, const RetentionState* state) {
  const auto [entry, is_new] = plans_.try_emplace({policy, state});
  if (is_new) entry->second = MakePlan(policy, state == nullptr ? RetentionState() : *state);
  return entry->second;
}

// Without a policy nothing expires, and the series' existing tiers are still kept up to date.
RetentionPlan RetentionPlanner::MakePlan(const Policy* policy, RetentionState state) {
  RetentionPlan plan;
  plan.policy = policy;
  if (policy != nullptr) AddTiers(*policy, state, plan);
  plan.after_expiry = plan.after_rollup = Intern(state);
  if (policy == nullptr) return plan;

  // Each level expires up to an edge of the next tier's buckets, so that a bucket never loses only
  // a part of its source.
  const int64_t unit = policy->tiers.empty() ? 1 : policy->tiers[0].step_ms;
  plan.raw_cutoff = AlignedCutoff(policy->keep_ms, unit);
  if (const auto& lossy = policy->lossy) {
    const int64_t floor = AlignedCutoff(lossy->after_ms, unit);
    plan.lossy_cutoff = retention_.time.Cutoff(lossy->after_ms);
    if (floor > state.lossy_floor) plan.newly_lossy = {Above(state.lossy_floor).first, floor};
    state.lossy_floor = std::max(state.lossy_floor, floor);
    state.error_amount = std::max(state.error_amount, lossy->bound.amount());
    state.error_share = std::max(state.error_share, lossy->bound.share());
  }
  ExpireTiers(*policy, state, plan);
  plan.after_expiry = Intern(state);
  return plan;
}

void RetentionPlanner::AddTiers(const Policy& policy, RetentionState& state,
                                RetentionPlan& plan) const {
  for (const auto& [step, keep, aggregates] : policy.tiers) {
    auto place = std::ranges::lower_bound(state.tiers, step, {}, &Tier::step);
    int64_t floor = state.raw_floor;
    for (const Tier& tier : state.tiers)
      floor = step % tier.step == 0 ? std::min(floor, tier.floor) : floor;
    if (floor != kMinTime) floor = StampOf(floor, step);
    if (place == state.tiers.end() || place->step != step) {
      place = state.tiers.insert(place, {step, floor, aggregates});
      plan.steps_to_fill.push_back(step);
    } else if (std::max(floor, retention_.time.Cutoff(keep)) < place->floor) {
      // The tier is now kept for longer, and finer data still covers the buckets that it expired.
      place->floor = floor;
      plan.steps_to_fill.push_back(step);

    } else if ((aggregates & ~place->aggregates) != 0) {
      plan.steps_to_fill.push_back(step);
    }
    place->aggregates = aggregates;
  }
}

void RetentionPlanner::ExpireTiers(const Policy& policy, RetentionState& state,
                                   RetentionPlan& plan) const {
  for (size_t i = 0; i < policy.tiers.size(); ++i) {
    const int64_t unit = policy.tiers[std::min(i + 1, policy.tiers.size() - 1)].step_ms;
    plan.tier_cutoffs[policy.tiers[i].step_ms] = AlignedCutoff(policy.tiers[i].keep_ms, unit);
  }
  // A tier that the policy no longer names stays while it holds the only record of some time.
  int64_t reach = state.raw_floor;
  for (const Tier& tier : state.tiers)
    reach = HasTier(policy, tier.step) ? std::min(reach, tier.floor) : reach;
  for (Tier& tier : state.tiers) {
    if (!HasTier(policy, tier.step)) {
      const int64_t cutoff = AlignedCutoff(policy.LongestKeep(), tier.step);
      plan.tier_cutoffs[tier.step] = std::max(cutoff, tier.floor) >= reach ? kMaxTime : cutoff;
    }
    tier.floor = std::max(tier.floor, plan.tier_cutoffs[tier.step]);
  }
  std::erase_if(state.tiers, [](const Tier& tier) { return tier.floor == kMaxTime; });

  state.raw_floor = state.tiers.empty() ? kMinTime : std::max(state.raw_floor, plan.raw_cutoff);
  // A time that no level covers cannot be missing from a tier, so the tier that reaches furthest
  // back counts as complete.
  int64_t oldest = state.raw_floor;
  for (const Tier& tier : state.tiers) oldest = std::min(oldest, tier.floor);
  for (Tier& tier : state.tiers) tier.floor = tier.floor == oldest ? kMinTime : tier.floor;
}

int64_t RetentionPlanner::AlignedCutoff(int64_t keep_ms, int64_t unit) const {
  if (keep_ms == kForever) return kMinTime;
  if (!retention_.expires_exactly) unit *= std::max<int64_t>(keep_ms / 16 / unit, 1);
  return StampOf(std::min(retention_.time.Cutoff(keep_ms), retention_.sealed_until) + 1, unit) -
         unit;
}

std::shared_ptr<const RetentionState> RetentionPlanner::Intern(const RetentionState& state) {
  if (state == RetentionState()) return nullptr;
  std::shared_ptr<const RetentionState>& shared = interned_[state];
  if (!shared) shared = std::make_shared<RetentionState>(state);
  return shared;
}

}  // namespace silverback::storage
