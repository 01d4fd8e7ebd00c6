// Works out what the policies ask for each series, at one moment.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string_view>
#include <vector>

#include "silverback/storage/maintenance/retention_clock.h"
#include "silverback/storage/policy.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

struct Retention {
  // No policy touches a sample after this.
  int64_t Horizon() const;

  std::shared_ptr<const Policies> policies = std::make_shared<Policies>();
  RetentionTime time;
  // Only what is sealed can age.
  int64_t sealed_until = kMaxTime;
  // Otherwise it lets data stay up to a sixteenth longer, and so rewrites files less often.
  bool expires_exactly = true;
  // The checkpoint is only there to free memory, so nothing expires and no series is dropped.
  bool seals_only = false;
};

// A series ages in two commits. The first rolls it up, and the second gives up what is then safe
// to.
struct RetentionPlan {
  // The stamps up to which a tier's buckets go; kMaxTime if all do.
  int64_t CutoffOf(int64_t step) const;

  const Policy* policy = nullptr;
  // After each commit. Null if there is nothing to tell.
  std::shared_ptr<const RetentionState> after_rollup;
  std::shared_ptr<const RetentionState> after_expiry;
  std::vector<int64_t> steps_to_fill;
  int64_t raw_cutoff = kMinTime;
  std::map<int64_t, int64_t> tier_cutoffs;
  // The sealed samples that the second commit makes lossy.
  std::optional<TimeRange> newly_lossy;
  // Fresh samples above this stay exact, whatever an earlier policy or a wrong clock has aged.
  int64_t lossy_cutoff = kMinTime;
};

// Not thread-safe.
class RetentionPlanner {
 public:
  explicit RetentionPlanner(Retention retention) : retention_(std::move(retention)) {}

  // `state` may be null. The result lasts as long as the planner.
  const RetentionPlan& PlanFor(std::string_view key, const RetentionState* state);

 private:
  RetentionPlan MakePlan(const Policy* policy, RetentionState state);
  void AddTiers(const Policy& policy, RetentionState& state, RetentionPlan& plan) const;
  void ExpireTiers(const Policy& policy, RetentionState& state, RetentionPlan& plan) const;
  // A multiple of `unit`.
  int64_t AlignedCutoff(int64_t keep_ms, int64_t unit) const;
  std::shared_ptr<const RetentionState> Intern(const RetentionState& state);

  const Retention retention_;
  std::map<std::pair<const Policy*, const RetentionState*>, RetentionPlan> plans_;
  std::map<RetentionState, std::shared_ptr<const RetentionState>> interned_;
};

}  // namespace silverback::storage
