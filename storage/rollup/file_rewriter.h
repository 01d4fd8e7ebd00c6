// Makes new files of a shard from its series' plans. It touches no disk.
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

  // Every other call treats a series as this one has planned; one that it has not is left as it is.
  void Plan(SeriesId id, std::string_view key, const RetentionState* state);
  void Forget(SeriesId id) { plans_.erase(id); }
  // `which` is RetentionPlan::rolled or RetentionPlan::aged.
  std::shared_ptr<const RetentionStates> StatesAfter(
      std::shared_ptr<const RetentionState> RetentionPlan::*which) const;

  // For samples that have not been sealed before.
  SealRule RuleForNewSamples(SeriesId id) const;

  // The changes to the tiers, by step, that make them hold what a checkpoint seals.
  struct TierChange {
    explicit TierChange(int64_t step) : sealer(step) {}

    TierSealer sealer;
    Tombstones replaced;  // In the files so far.
  };
  using TierChanges = std::map<int64_t, TierChange>;
  // The snapshot's head is the blocks that are being sealed.
  Status RollUp(const SeriesSnapshot& snapshot, TierChanges& changes) const;

  bool DropsATier() const;
  StatusOr<bool> IsRetentionDue(int64_t step, const SealedFile& stored) const;
  // One file in place of `stored`, or null if nothing is left. With `applies_retention`, what is
  // due is given up.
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
