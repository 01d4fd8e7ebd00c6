// Works out what the policies ask for each series, at one moment.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "silverback/storage/maintenance/retention_clock.h"
#include "silverback/storage/policy.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

struct Retention {
  // These return the newest time that any policy affects, and that one does.
  int64_t Horizon() const;
  int64_t HorizonOf(const Policy& policy) const;

  std::shared_ptr<const Policies> policies = std::make_shared<Policies>();
  RetentionTime time;
  // A checkpoint seals up to this time, and only sealed samples can expire or become lossy.
  int64_t sealed_until = kMaxTime;
  // If false, data may stay up to a sixteenth longer, so that files are rewritten less often.
  bool expires_exactly = true;
  // If set, the checkpoint runs only to free memory, so nothing expires.
  bool seals_only = false;
};

// A checkpoint applies a policy in two commits. The first stores the series' new rollups. Only then
// is it safe for the second to expire samples and buckets, and to make samples lossy.
struct RetentionPlan {
  // Returns the stamp up to which a tier's buckets expire. It is kMaxTime if the tier is dropped.
  int64_t CutoffOf(int64_t step) const;

  const Policy* policy = nullptr;
  // The series' state after each of the two commits, or null if that is the default state.
  std::shared_ptr<const RetentionState> after_rollup;
  std::shared_ptr<const RetentionState> after_expiry;
  std::vector<int64_t> steps_to_fill;
  int64_t raw_cutoff = kMinTime;
  std::map<int64_t, int64_t> tier_cutoffs;
  // The sealed samples that the second commit makes lossy.
  std::optional<TimeRange> newly_lossy;
  // Newly sealed samples above this time stay exact, even if an earlier policy or a wrong clock has
  // raised the lossy floor past it.
  int64_t lossy_cutoff = kMinTime;
};

// Makes plans, and reuses them for series with the same policy and state. Not thread-safe.
class RetentionPlanner {
 public:
  explicit RetentionPlanner(Retention retention) : retention_(std::move(retention)) {}

  // Either argument may be null. The result lasts as long as the planner.
  const RetentionPlan& PlanFor(const Policy* policy, const RetentionState* state);

 private:
  RetentionPlan MakePlan(const Policy* policy, RetentionState state);
  void AddTiers(const Policy& policy, RetentionState& state, RetentionPlan& plan) const;
  void ExpireTiers(const Policy& policy, RetentionState& state, RetentionPlan& plan) const;
  // Returns the newest time that expires under `keep_ms`, rounded down to a multiple of `unit`.
  int64_t AlignedCutoff(int64_t keep_ms, int64_t unit) const;
  std::shared_ptr<const RetentionState> Intern(const RetentionState& state);

  const Retention retention_;
  std::map<std::pair<const Policy*, const RetentionState*>, RetentionPlan> plans_;
  std::map<RetentionState, std::shared_ptr<const RetentionState>> interned_;
};

}  // namespace silverback::storage
