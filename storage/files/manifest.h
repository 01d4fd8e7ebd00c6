// A shard's manifest says which files make up the shard, and where in the log they leave off.
// Replacing it is what commits a checkpoint or a merge.
#pragma once

#include <cstdint>
#include <vector>

#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/position.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

inline constexpr FileFormat kManifestFormat{"SBmf", 1};

// The part of a manifest that only a checkpoint changes.
struct CheckpointMark {
  // The files hold all that the log segments before this one did.
  uint64_t first_log_segment = 1;
  // A series with a lower id is in the series file, or gone for good.
  SeriesId next_series_id = 1;
  FileRef series_file;
  // A block file with the blocks that were still open, unsealed.
  FileEntry open_file;
  // The replica's position when `first_log_segment` began.
  Position position = {};
};

struct Manifest {
  CheckpointMark checkpoint;
  std::vector<FileEntry> sealed;
  std::map<int64_t, std::vector<FileEntry>> rollups;  // The key is the tier's step.
  RetentionStates retention_states;
};

Bytes EncodeManifest(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                     const Rollups& rollups);
StatusOr<Manifest> DecodeManifest(ByteView payload);

// These write and read the parts of a manifest that nodes also send each other with blocks.
void PutTombstones(Bytes& out, const Tombstones& tombstones);
Tombstones ReadTombstones(ByteReader& reader);
void PutRetentionStates(Bytes& out, const RetentionStates& retention_states);
RetentionStates ReadRetentionStates(ByteReader& reader);
int64_t ReadStep(ByteReader& reader);

}  // namespace silverback::storage
