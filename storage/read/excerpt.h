// An excerpt carries parts of some series to another process: their blocks as they are stored, with
// the deletions and rollups that go with them. A query reads it as it would read the series.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "silverback/storage/files/block_file_builder.h"
#include "silverback/storage/read/series_cursor.h"

namespace silverback::storage {

class ExcerptBuilder {
 public:
  // `reserve` is told size_bytes() before it grows, and an error ends the work.
  explicit ExcerptBuilder(std::function<Status(size_t)> reserve = [](size_t) { return OkStatus(); })
      : reserve_(std::move(reserve)) {}

  // Adds the next series: what it has in `range`, and in the buckets that reach into that.
  Status Add(const SeriesSnapshot& snapshot, TimeRange range);

  // Of the blocks so far.
  size_t size_bytes() const { return size_bytes_; }
  Bytes Finish() const;

 private:
  // Stands for one file, or for one place in the heads. So the blocks of a series do not overlap in
  // a layer, and a later layer wins.
  struct Layer {
    BlockFileBuilder blocks;
    Tombstones tombstones;
  };
  using Layers = std::map<size_t, Layer>;

  Status AddBlock(const codecs::Block& block, Layer& layer);
  Status AddFiles(const SealedFiles& files, SeriesId id, TimeRange range, Layers& layers);
  static void PutLayers(Bytes& out, const Layers& layers, FileFormat format);

  std::function<Status(size_t)> reserve_;
  SeriesId count_ = 0;  // And the id, here, of the series that is being added.
  size_t size_bytes_ = 0;
  Layers sealed_;
  Layers head_;
  std::map<int64_t, Layers> rollups_;
  RetentionStates retention_states_;
  Tombstones deleted_;
};

// Immutable.
class Excerpt {
 public:
  static StatusOr<Excerpt> Parse(ByteView bytes);

  size_t series_count() const { return count_; }
  // In the order in which they were added, from 0. It outlives the excerpt.
  SeriesSnapshot SnapshotOf(size_t series) const;

 private:
  size_t count_ = 0;
  std::shared_ptr<const SealedFiles> sealed_;
  SealedFiles head_;
  std::shared_ptr<const Rollups> rollups_;
};

}  // namespace silverback::storage
