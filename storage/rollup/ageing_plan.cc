#include "silverback/storage/rollup/ageing_plan.h"

#include <algorithm>

namespace silverback::storage {
namespace {

bool Names(const Policy& policy, int64_t step) {
  return std::ranges::count(policy.tiers, step, &TierPolicy::step_ms) > 0;
}

}  // namespace

int64_t Retention::Horizon() const {
  int64_t horizon = kMinTime;
  for (const Policy& policy : *policies) {
    horizon = std::max(horizon, time.Cut(policy.keep_ms));
    if (policy.lossy) horizon = std::max(horizon, time.Cut(policy.lossy->after_ms));
  }
  return horizon;
}

int64_t AgeingPlan::CutOf(int64_t step) const {
  const auto found = tier_cuts.find(step);
  return found == tier_cuts.end() ? kMinTime : found->second;
}

const AgeingPlan& AgeingPlanner::PlanFor(std::string_view key, const Age* age) {
  const Policy* policy = PolicyFor(*retention_.policies, key);
  const auto [entry, is_new] = plans_.try_emplace({policy, age});
  if (is_new) entry->second = MakePlan(policy, age == nullptr ? Age() : *age);
  return entry->second;
}

// Without a policy nothing is given up, and the tiers that there are go on.
AgeingPlan AgeingPlanner::MakePlan(const Policy* policy, Age age) {
  AgeingPlan plan;
  plan.policy = policy;
  if (policy != nullptr) AddTiers(*policy, age, plan);
  plan.aged = plan.rolled = QuotaReservation(age);
  if (policy == nullptr) return plan;

  // Each level ends on an edge of the next one's buckets, so that those have a source or are whole.
  const int64_t unit = policy->tiers.empty() ? 1 : policy->tiers[0].step_ms;
  plan.raw_cut = Cut(policy->keep_ms, unit);
  if (const auto& lossy = policy->lossy) {
    const int64_t floor = Cut(lossy->after_ms, unit);
    plan.lossy_cut = retention_.time.Cut(lossy->after_ms);
    if (floor > age.lossy_floor) plan.newly_lossy = {Above(age.lossy_floor).first, floor};
    age.lossy_floor = std::max(age.lossy_floor, floor);
    age.error_amount = std::max(age.error_amount, lossy->bound.amount());
    age.error_share = std::max(age.error_share, lossy->bound.share());
  }
  CutTiers(*policy, age, plan);
  plan.aged = QuotaReservation(age);
  return plan;
}

void AgeingPlanner::AddTiers(const Policy& policy, Age& age, AgeingPlan& plan) const {
  for (const auto& [step, keep, aggregates] : policy.tiers) {
    auto place = std::ranges::lower_bound(age.tiers, step, {}, &Tier::step);
    int64_t floor = age.raw_floor;
    for (const Tier& tier : age.tiers)
      floor = step % tier.step == 0 ? std::min(floor, tier.floor) : floor;
    if (floor != kMinTime) floor = StampOf(floor, step);
    if (place == age.tiers.end() || place->step != step) {
      place = age.tiers.insert(place, {step, floor, aggregates});
      plan.steps_to_fill.push_back(step);
    } else if (std::max(floor, retention_.time.Cut(keep)) < place->floor) {
      // The tier is kept for longer than it was, and finer data still holds what it gave up.
      place->floor = floor;
      plan.steps_to_fill.push_back(step);

    } else if ((aggregates & ~place->aggregates) != 0) {
      plan.steps_to_fill.push_back(step);
    }
    place->aggregates = aggregates;
  }
}

void AgeingPlanner::CutTiers(const Policy& policy, Age& age, AgeingPlan& plan) const {
  for (size_t i = 0; i < policy.tiers.size(); ++i) {
    const int64_t unit = policy.tiers[std::min(i + 1, policy.tiers.size() - 1)].step_ms;
    plan.tier_cuts[policy.tiers[i].step_ms] = Cut(policy.tiers[i].keep_ms, unit);
  }
  // A tier that the policy no longer names stays while it holds the only record of some time.
  int64_t reach = age.raw_floor;
  for (const Tier& tier : age.tiers)
    reach = Names(policy, tier.step) ? std::min(reach, tier.floor) : reach;
  for (Tier& tier : age.tiers) {
    if (!Names(policy, tier.step)) {
      const int64_t cut = Cut(policy.LongestKeep(), tier.step);
      plan.tier_cuts[tier.step] = std::max(cut, tier.floor) >= reach ? kMaxTime : cut;
    }
    tier.floor = std::max(tier.floor, plan.tier_cuts[tier.step]);
  }
  std::erase_if(age.tiers, [](const Tier& tier) { return tier.floor == kMaxTime; });

  age.raw_floor = age.tiers.empty() ? kMinTime : std::max(age.raw_floor, plan.raw_cut);
  // What nothing remembers is not missed, so the tier that reaches furthest back is whole.
  int64_t oldest = age.raw_floor;
  for (const Tier& tier : age.tiers) oldest = std::min(oldest, tier.floor);
  for (Tier& tier : age.tiers) tier.floor = tier.floor == oldest ? kMinTime : tier.floor;
}

int64_t AgeingPlanner::Cut(int64_t keep_ms, int64_t unit) const {
  if (keep_ms == kForever) return kMinTime;
  if (!retention_.punctual) unit *= std::max<int64_t>(keep_ms / 16 / unit, 1);
  return StampOf(std::min(retention_.time.Cut(keep_ms), retention_.sealed_until) + 1, unit) - unit;
}

std::shared_ptr<const Age> AgeingPlanner::QuotaReservation(const Age& age) {
  if (age == Age()) return nullptr;
  std::shared_ptr<const Age>& shared = shared_[age];
  if (!shared) shared = std::make_shared<Age>(age);
  return shared;
}

}  // namespace silverback::storage
