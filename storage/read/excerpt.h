// An excerpt carries parts of some series to another process: their blocks as they are stored, with
// the deletions and rollups that go with them. A query reads it as it would read the series.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "silverback/storage/files/block_file_builder.h"
#include "silverback/storage/files/block_layout.h"
#include "silverback/storage/read/series_cursor.h"

namespace silverback::storage {

class ExcerptBuilder {
 public:
  // `reserve` is called with the new size_bytes() before each block is added. Add returns its
  // error. `rollup_version` is the newest format of rollup files that the reader knows.
  explicit ExcerptBuilder(
      std::function<Status(size_t)> reserve = [](size_t) { return OkStatus(); },
      uint32_t rollup_version = kRollupFileFormat.version)
      : reserve_(std::move(reserve)),
        rollup_format_{kRollupFileFormat.magic,
                       std::clamp<uint32_t>(rollup_version, 1, kRollupFileFormat.version)} {}

  // Adds the next series' blocks that overlap `range`, widened to whole buckets of its tiers.
  Status Add(const SeriesSnapshot& snapshot, TimeRange range);

  // Returns the size of the blocks added so far.
  size_t size_bytes() const { return size_bytes_; }
  Bytes Finish() const;

 private:
  // A layer holds the blocks of one file, or the n-th unsealed block of each series. The blocks of
  // a series therefore do not overlap within a layer, and a later layer overrides an earlier one.
  struct Layer {
    BlockFileBuilder blocks;
    Tombstones tombstones;
  };
  using Layers = std::map<size_t, Layer>;

  Status AddBlock(const codecs::Block& block, Layer& layer);
  Status AddFiles(const SealedFiles& files, SeriesId id, TimeRange range, Layers& layers);
  Status AddVersion1Buckets(const SealedFiles& files, SeriesId id, int64_t step, TimeRange range);
  static void PutLayers(Bytes& out, const Layers& layers, FileFormat format);

  std::function<Status(size_t)> reserve_;
  FileFormat rollup_format_;
  SeriesId count_ = 0;  // It is also the excerpt's id for the series being added.
  size_t size_bytes_ = 0;
  Layers sealed_;
  Layers head_;
  std::map<int64_t, Layers> rollups_;
  StatesById retention_states_;
  Tombstones deleted_;
};

// A parsed excerpt. It is immutable.
class Excerpt {
 public:
  static StatusOr<Excerpt> Parse(ByteView bytes);

  size_t series_count() const { return count_; }
  // Series are numbered from 0 in the order in which they were added. The snapshot may outlive the
  // excerpt.
  SeriesSnapshot SnapshotOf(size_t series) const;

 private:
  size_t count_ = 0;
  std::shared_ptr<const SealedFiles> sealed_;
  SealedFiles head_;
  std::shared_ptr<const Rollups> rollups_;
};

}  // namespace silverback::storage
