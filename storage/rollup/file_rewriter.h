// Builds a shard's new files according to the retention plans of its series. It does no I/O.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <map>
#include <memory>
#include <span>

#include "silverback/storage/maintenance/block_sealer.h"
#include "silverback/storage/maintenance/merge_plan.h"
#include "silverback/storage/rollup/retention_plan.h"
#include "silverback/storage/rollup/tier_sealer.h"

namespace silverback::storage {

// Not thread-safe.
class FileRewriter {
 public:
  // If the groups of `states` are of other policies than the retention's, no series has a policy.
  FileRewriter(const Retention& retention, codecs::CodecChoice codec, RetentionStates states);

  // `which` is RetentionPlan::after_rollup or RetentionPlan::after_expiry. The series with the
  // sorted ids `gone` are left out.
  std::shared_ptr<const RetentionStates> StatesAfter(
      std::shared_ptr<const RetentionState> RetentionPlan::*which,
      std::span<const SeriesId> gone) const;
  // These two concern the series that get a tier, or more in one, from all that they have stored.
  bool FillsTiers(SeriesId id) const { return !PlanOf(id).steps_to_fill.empty(); }
  Status ForEachThatFillsTiers(absl::FunctionRef<Status(SeriesId)> visit) const;

  // Returns the rule for samples that are sealed for the first time.
  SealRule RuleForNewSamples(SeriesId id) const;

  // What one tier needs in order to cover the samples that a checkpoint seals.
  struct TierChange {
    explicit TierChange(int64_t step) : sealer(step) {}

    TierSealer sealer;
    Tombstones replaced;  // These are ranges of stamps to delete from the existing files.
  };
  using TierChanges = std::map<int64_t, TierChange>;
  // Adds the series' new buckets to `changes`, by step. The snapshot's head must be the blocks that
  // are being sealed.
  Status RollUp(const SeriesSnapshot& snapshot, TierChanges& changes) const;

  bool DropsATier() const;
  // If it has to read the file, it sets `oldest_by_policy`, which may spare the next call that.
  StatusOr<bool> IsRetentionDue(int64_t step, SealedFile& stored) const;
  // These return one file to replace `stored`, or null if nothing is left. Expire removes what is
  // due or makes it lossy, and appends to `emptied` the series that are left with no block in it.
  StatusOr<std::shared_ptr<const BlockFile>> Expire(int64_t step, const SealedFile& stored,
                                                    std::vector<SeriesId>& emptied) const;
  StatusOr<std::shared_ptr<const BlockFile>> Merge(int64_t step, std::span<const SealedFile> stored,
                                                   MergeEffort effort) const;

 private:
  const RetentionPlan& PlanOf(SeriesId id) const { return PlanOf(states_.GroupOf(id)); }
  const RetentionPlan& PlanOf(const RetentionGroup& group) const;
  const codecs::CodecChoice& CodecOf(const RetentionPlan& plan) const;
  StatusOr<std::shared_ptr<const BlockFile>> RewriteBuckets(int64_t step, const SealedFiles& inputs,
                                                            bool expires) const;
  StatusOr<std::shared_ptr<const BlockFile>> RewriteSamples(
      const SealedFiles& inputs, absl::FunctionRef<SealRule(const RetentionPlan&)> rule_of) const;

  RetentionPlanner planner_;
  const codecs::CodecChoice codec_;
  const RetentionStates states_;
  const size_t policy_count_;
  absl::flat_hash_map<RetentionGroup, const RetentionPlan*> plans_;
};

}  // namespace silverback::storage
