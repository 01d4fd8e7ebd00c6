#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "silverback/storage/files/block_file.h"
#include "silverback/storage/files/evicted_file.h"

namespace silverback::storage {

// The ranges deleted from each series of one block file, until a merge takes them out for good.
using Tombstones = std::map<SeriesId, std::vector<TimeRange>>;

// Times at which a file overwrites a series' samples in earlier files. If the file is damaged
// there, the old values must not reappear. A list of them is ordered by id.
struct Overwrite {
  SeriesId id;
  TimeRange times;
};
using Overwrites = std::vector<Overwrite>;

struct FileRef {
  uint64_t number = 0;  // 0 means that there is no file.
  uint64_t size = 0;    // It reveals a file that has lost whole frames at its end.
};

// What a manifest says of a block file.
struct FileEntry {
  FileRef file;
  TimeRange span = {};
  // Each is null if there is none.
  std::shared_ptr<const Tombstones> tombstones = nullptr;
  std::shared_ptr<const Overwrites> overwrites = nullptr;
  std::shared_ptr<const BlockSummary> summary = nullptr;  // A manifest of version 1 has none.
  // The first time of the blocks of each policy's series, by the policy's number. It is kMaxTime if
  // there is no such block. The list is empty until retention has had to read the file.
  std::vector<int64_t> oldest_by_policy = {};
};

// A block file as a shard uses it. It has either `blocks` or `evicted`.
struct SealedFile : FileEntry {
  std::span<const TimeRange> DeletedFrom(SeriesId id) const {
    if (!tombstones) return {};
    const auto found = tombstones->find(id);
    return found == tombstones->end() ? std::span<const TimeRange>() : found->second;
  }

  // See EvictedFile::ForEachBlockOf.
  Status ForEachBlockOf(SeriesId id, TimeRange range,
                        absl::FunctionRef<bool(const codecs::Block&)> visit) const;
  // It does not read the disk.
  bool MayHave(SeriesId id, TimeRange range) const;
  // Requires a file of raw samples.
  StatusOr<uint64_t> CountDeletedSamples() const;
  // Returns a copy that has its blocks in RAM.
  StatusOr<SealedFile> Loaded() const;

  const UsageByCodec& usage() const { return blocks ? blocks->usage() : summary->usage; }
  size_t memory_bytes() const { return blocks ? blocks->memory_bytes() : evicted->memory_bytes(); }
  bool needs_rewriting() const { return tombstones != nullptr || is_salvaged; }

  std::shared_ptr<const BlockFile> blocks = nullptr;
  std::shared_ptr<const EvictedFile> evicted = nullptr;
  bool is_salvaged = false;  // Whether `blocks` is what was left of a damaged file.
  // It is what CountDeletedSamples gave, unless the tombstones have changed since.
  std::optional<uint64_t> deleted_samples = std::nullopt;
  // Neither this file nor an earlier one in its list has a later time than this.
  int64_t newest_so_far = kMaxTime;
};

// Where two files hold the same series and time, the later wins. A shard replaces its list rather
// than change it, so a reader that holds one needs no lock.
using SealedFiles = std::vector<SealedFile>;

// Leaves out the first files if they all end before `time`, so that reading recent samples does not
// get slower as files pile up.
inline std::span<const SealedFile> FilesFrom(int64_t time, std::span<const SealedFile> files) {
  size_t first = files.size();
  while (first > 0 && files[first - 1].newest_so_far >= time) --first;
  return files.subspan(first);
}

// Deletes the series' ranges from those of `files` that may have blocks there.
void AddTombstones(const Tombstones& ranges, SealedFiles& files);

// Returns the manifest entry of a new file that comes after `earlier`.
StatusOr<FileEntry> EntryOf(FileRef file, const BlockFile& blocks,
                            std::span<const SealedFile> earlier);

}  // namespace silverback::storage
