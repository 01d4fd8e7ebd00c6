// Builds a shard's new files according to the retention plans of its series. It does no I/O.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <absl/container/flat_hash_map.h>

#include <map>
#include <memory>
#include <span>

#include "silverback/storage/maintenance/block_sealer.h"
#include "silverback/storage/rollup/retention_plan.h"
#include "silverback/storage/rollup/tier_sealer.h"

namespace silverback::storage {

// Not thread-safe.
class FileRewriter {
 public:
  FileRewriter(Retention retention, codecs::CodecChoice codec)
      : planner_(std::move(retention)), codec_(std::move(codec)) {}

  // Plans the retention of a series, for the other calls to apply. They leave a series without a
  // plan as it is.
  void Plan(SeriesId id, std::string_view key, const RetentionState* state);
  void Forget(SeriesId id) { plans_.erase(id); }
  // `which` is RetentionPlan::after_rollup or RetentionPlan::after_expiry.
  std::shared_ptr<const RetentionStates> StatesAfter(
      std::shared_ptr<const RetentionState> RetentionPlan::*which) const;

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
  StatusOr<bool> IsRetentionDue(int64_t step, const SealedFile& stored) const;
  // Returns one file to replace `stored`, or null if nothing is left. With `applies_retention`,
  // what is due expires or becomes lossy.
  StatusOr<std::shared_ptr<const BlockFile>> Rewrite(int64_t step,
                                                     std::span<const SealedFile> stored,
                                                     bool applies_retention) const;

 private:
  const RetentionPlan& PlanOf(SeriesId id) const;
  const codecs::CodecChoice& CodecOf(const RetentionPlan& plan) const;

  RetentionPlanner planner_;
  const codecs::CodecChoice codec_;
  absl::flat_hash_map<SeriesId, const RetentionPlan*> plans_;
  absl::flat_hash_set<const RetentionPlan*> distinct_plans_;
};

}  // namespace silverback::storage
