#include "silverback/storage/write_path.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "silverback/storage/series_key.h"

namespace silverback::storage {
namespace {

using Run = WriteBatch::Run;

// Sorts the positions of runs by shard, keeping their order within each.
class RunsByShard {
 public:
  template <typename Wanted>
  void Group(const std::vector<Run>& runs, size_t shard_count, const Wanted& wanted) {
    ends_.assign(shard_count, 0);
    for (const Run& run : runs) ends_[run.handle.shard] += wanted(run) ? 1 : 0;
    positions_.resize(runs.size());
    std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), 0U);
    for (uint32_t i = 0; i < runs.size(); ++i) {
      if (wanted(runs[i])) positions_[ends_[runs[i].handle.shard]++] = i;
    }
  }

  Shard::RunIndexes of(size_t shard) const {
    const uint32_t begin = shard == 0 ? 0 : ends_[shard - 1];
    return std::span(positions_).subspan(begin, ends_[shard] - begin);
  }

 private:
  std::vector<uint32_t> ends_;
  std::vector<uint32_t> positions_;
};

bool HasSamples(const Run& run) { return run.begin < run.end; }
bool NeedsLookup(const Run& run) { return run.handle.id == 0 && HasSamples(run); }

void RefuseFutureSamples(WriteBatch& batch, int64_t latest_time) {
  auto& [times, values] = batch.samples;
  if (std::ranges::none_of(times, [&](int64_t time) { return time > latest_time; })) return;
  for (Run& run : batch.runs) {
    uint32_t kept = run.begin;
    for (uint32_t i = run.begin; i < run.end; ++i) {
      if (times[i] > latest_time) {
        batch.refusals.Add(RefusalReason::kTooFarInFuture, 1, [&] {
          return fmt::format("{} has a sample at {} ms, and the server takes none after {} ms",
                             DescribeKey(run.key), times[i], latest_time);
        });
      } else {
        times[kept] = times[i];
        values[kept++] = values[i];
      }
    }
    run.end = kept;
  }
}

// Only a series that is new, or whose labels came in another form, has its labels parsed.
void CanonicalizeUnknown(WriteBatch& batch, uint32_t shard_count) {
  std::string canonical;
  for (Run& run : batch.runs) {
    if (!NeedsLookup(run)) continue;
    if (std::optional<KeyFault> fault = Canonicalize(run.key, canonical)) {
      batch.refusals.Add(fault->reason, run.end - run.begin, [&] { return fault->message; });
      run.end = run.begin;
    } else if (canonical != run.key) {
      run.key = batch.Own(canonical);
      run.handle.shard = ShardOf(HashKey(run.key), shard_count);
    }
  }
}

}  // namespace

StatusOr<uint64_t> StoreBatch(WriteBatch& batch, int64_t latest_time,
                              std::span<Shard* const> shards, LogWriter& log) {
  thread_local RunsByShard thread_groups;
  thread_local std::vector<uint64_t> thread_hashes;
  RunsByShard& groups = thread_groups;
  std::vector<uint64_t>& hashes = thread_hashes;
  const auto shard_count = static_cast<uint32_t>(shards.size());

  RefuseFutureSamples(batch, latest_time);

  if (std::ranges::any_of(batch.runs, NeedsLookup)) {
    hashes.resize(batch.runs.size());
    for (size_t i = 0; i < batch.runs.size(); ++i) {
      Run& run = batch.runs[i];
      if (!NeedsLookup(run)) continue;
      hashes[i] = HashKey(run.key);
      run.handle.shard = ShardOf(hashes[i], shard_count);
    }
    groups.Group(batch.runs, shard_count, NeedsLookup);
    for (uint32_t shard = 0; shard < shard_count; ++shard) {
      if (!groups.of(shard).empty()) shards[shard]->Resolve(batch, groups.of(shard), hashes);
    }
    CanonicalizeUnknown(batch, shard_count);
  }

  groups.Group(batch.runs, shard_count, HasSamples);
  // Each thread starts somewhere else, so that writers do not queue behind each other.
  static std::atomic<uint32_t> threads_seen = 0;
  thread_local const uint32_t kFirstShard = threads_seen++ * 7;
  for (uint32_t turn = 0; turn < shard_count; ++turn) {
    const uint32_t shard = (kFirstShard + turn) % shard_count;
    if (groups.of(shard).empty()) continue;
    SB_RETURN_IF_ERROR(shards[shard]->Append(batch, groups.of(shard), log));
  }

  uint64_t stored = 0;
  for (const Run& run : batch.runs) stored += run.end - run.begin;
  return stored;
}

}  // namespace silverback::storage
