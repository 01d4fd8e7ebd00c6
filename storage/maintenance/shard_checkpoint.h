#pragma once

#include <optional>
#include <span>
#include <vector>

#include "silverback/storage/index/series_registry.h"
#include "silverback/storage/maintenance/shard_files.h"
#include "silverback/storage/rollup/file_rewriter.h"

namespace silverback::storage {

struct CheckpointRequest {
  // The files are to hold everything that the log segments before this one do.
  uint64_t log_segment;
  Position position;
  Retention retention;
  Silence silence;
  // New rollups of all the past are cut into files of about this size, which bounds their memory.
  uint64_t max_file_bytes;
  // If set, only silent series have their open blocks sealed. It requires `retention.seals_only`.
  bool keeps_blocks_open = false;
  // If set, a series without data is not dropped, as the rest of the log may write to it.
  bool is_in_replay = false;
};

// One checkpoint of one shard, in two commits. Writes go on meanwhile, so the files may hold some
// samples that the log from `log_segment` on holds too. That is harmless: replaying a write or a
// deletion twice gives the same result.
//
// It visits the live series. Of the ended ones it visits only those that a deletion, an expiry or a
// change of policies concerns. No deletion may run beside it.
class ShardCheckpoint {
 public:
  ShardCheckpoint(Shard& shard, SeriesRegistry& registry, ShardFiles& files,
                  const codecs::CodecChoice& codec, const CheckpointRequest& request)
      : shard_(shard), registry_(registry), files_(files), codec_(codec), request_(request) {}

  // Seals and rolls up the closed blocks, and the open ones that start by `sealed_until`. It saves
  // the other open blocks, and ends the silent series. It rewrites the series files unless they
  // hold the registry's `saved_version`, which it keeps up to date.
  Status Seal(std::optional<uint64_t>& saved_version);
  // Follows Seal, and applies the policies. Returns whether anything expired or became lossy.
  StatusOr<bool> Expire();

 private:
  struct Draft;
  using LiveSeries = IndexSnapshot::LiveSeries;

  Status AddLiveSeries(std::span<const LiveSeries> series, Draft& draft);
  Status RollUpEndedSeries(std::span<const LiveSeries> live, Draft& draft);
  // Writes the buckets so far: all of them, or those of the tiers that have filled a file.
  Status WriteTiers(bool all, Draft& draft);
  Status WriteBlocks(Draft& draft, CheckpointMark& mark);
  StatusOr<SegmentFiles> WriteIndex(const SeriesRegistry::CheckpointStart& start, bool saves_live,
                                    Draft& draft, CheckpointMark& mark);
  // Returns those `candidates` that have ended and have nothing in `file_set`, in order.
  StatusOr<std::vector<SeriesToRemove>> FindEmptyEndedSeries(std::vector<SeriesId> candidates,
                                                             TimeRange range,
                                                             const FileSet& file_set) const;

  Shard& shard_;
  SeriesRegistry& registry_;
  ShardFiles& files_;
  const codecs::CodecChoice& codec_;
  const CheckpointRequest& request_;
  std::optional<FileRewriter> rewriter_;
  std::vector<SeriesId> gone_;  // They are sorted, and lose their retention state.
};

}  // namespace silverback::storage
