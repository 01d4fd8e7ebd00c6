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

inline constexpr FileFormat kManifestFormat{"SBmf", 2};

// What a manifest says of an index segment.
struct SegmentEntry {
  FileRef file;
  uint64_t series = 0;
  SeriesId first_id = 0;
  SeriesId last_id = 0;
  TimeRange span;
};

// The part of a manifest that only a checkpoint changes.
struct CheckpointMark {
  // The files hold all that the log segments before this one did.
  uint64_t first_log_segment = 1;
  // A series with a lower id is in a series file or a segment, or gone for good.
  SeriesId next_series_id = 1;
  std::vector<SegmentEntry> series_files;  // They hold the live series.
  // The spans in the series files must be extended to this time, as samples up to it have been
  // sealed since they were written.
  int64_t sealed_since = kMinTime;
  std::vector<SegmentEntry> segments;  // They hold the ended series.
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
  // Only a manifest of version 1 has this: the file that lists all its series, if it has any.
  std::optional<FileRef> series_file_v1;
};

Bytes EncodeManifest(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                     const Rollups& rollups);
// Takes the whole file, of either version.
StatusOr<Manifest> DecodeManifest(ByteView file, bool& has_damaged_copy);

// Nodes also send each other tombstones, with blocks.
void PutTombstones(Bytes& out, const Tombstones& tombstones);
Tombstones ReadTombstones(ByteReader& reader);

}  // namespace silverback::storage
