#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "silverback/storage/memory/open_block.h"
#include "silverback/storage/stats.h"

namespace silverback::storage {

// The samples of one series that are not sealed yet, in three layers. Where two hold the same time,
// the later in this list wins:
//
//   closed blocks   immutable, in the order of closing, waiting to be sealed
//   the open block  where samples that arrive in order go
//   late samples    a small sorted buffer, none of it newer than the open block
//
// Not thread-safe.
class SeriesHead {
 public:
  // Returns whether the time is not the newest, as far as the open block tells.
  bool Append(int64_t time, double value) {
    if (open_.empty() || (time > open_.last_time() && Fits(time))) [[likely]] {
      open_.Append(time, value);
      return false;
    }
    const bool is_late = time <= open_.last_time();
    AppendSlowly(time, value);
    return is_late;
  }

  void Delete(TimeRange range);

  bool Overlaps(TimeRange range) const;

  // Adds the blocks that overlap `range`, the winners last.
  void Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const;

  // Leaves every sample in a closed block, or in the open one if that starts after `cutoff`.
  void CloseUpTo(int64_t cutoff);
  // Forgets the first `count` closed blocks, once they are sealed.
  void DropClosed(size_t count);
  // Adds a block that wins over the closed blocks so far. Requires an empty open block.
  void AddClosed(OwnedBlock::Ptr block);

  const OpenBlock& open() const { return open_; }
  std::span<const OwnedBlock::Ptr> closed() const;
  bool empty() const { return open_.empty() && closed().empty(); }

  void AddTo(StorageStats& stats, CodecUsage& gorilla) const;

 private:
  // A sparse series goes on into the next window, as a block of a few samples is mostly header.
  static constexpr uint32_t kFewestSamples = 32;
  static constexpr size_t kMostLateSamples = 64;

  // Most series have neither, and pay one pointer.
  struct Backlog {
    std::vector<OwnedBlock::Ptr> closed;
    Samples late;
  };

  bool Fits(int64_t time) const {
    return WindowOf(time) == WindowOf(open_.last_time()) ? open_.count() < kFullBlockSamples
                                                         : open_.count() < kFewestSamples;
  }
  bool has_late() const { return backlog_ && !backlog_->late.empty(); }
  Backlog& backlog();

  void AppendSlowly(int64_t time, double value);
  void FoldLate();
  void CloseOpen();
  void ReleaseEmptyBacklog();

  OpenBlock open_;
  std::unique_ptr<Backlog> backlog_;
};

}  // namespace silverback::storage
