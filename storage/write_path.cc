#include "silverback/storage/write_path.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <array>
#include <bitset>
#include <numeric>
#include <vector>

#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

using Run = WriteBatch::Run;

// A batch is stored in slices of this many runs, which fit the cache and hold no lock for long.
constexpr uint32_t kRunsPerSlice = 4096;

// Sorts the positions of runs by shard, keeping their order within each.
class RunsByShard {
 public:
  template <typename Wanted>
  void Group(const std::vector<Run>& runs, IndexRange slice, size_t shard_count, Wanted wanted) {
    ends_.assign(shard_count, 0);
    for (size_t i = slice.begin; i < slice.end; ++i)
      ends_[runs[i].handle.shard] += wanted(runs[i]) ? 1 : 0;
    std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), 0U);
    for (size_t i = slice.begin; i < slice.end; ++i) {
      if (wanted(runs[i])) positions_[ends_[runs[i].handle.shard]++] = static_cast<uint32_t>(i);
    }
  }

  Shard::RunIndexes of(size_t shard) const {
    const uint32_t begin = shard == 0 ? 0 : ends_[shard - 1];
    return std::span(positions_).subspan(begin, ends_[shard] - begin);
  }

 private:
  std::vector<uint32_t> ends_;
  std::array<uint32_t, kRunsPerSlice> positions_;
};

// Visits the shards that have runs. One that another thread holds is put off, as sleeping on its
// lock would cost more than the work.
template <typename Visit>
Status ForEachShard(const RunsByShard& groups, std::span<Shard* const> shards, const Visit& visit) {
  absl::InlinedVector<uint32_t, 16> busy;
  for (uint32_t shard = 0; shard < shards.size(); ++shard) {
    if (groups.of(shard).empty()) continue;
    if (shards[shard]->is_busy()) {
      busy.push_back(shard);
    } else {
      SB_RETURN_IF_ERROR(visit(shard, groups.of(shard)));
    }
  }
  for (const uint32_t shard : busy) SB_RETURN_IF_ERROR(visit(shard, groups.of(shard)));
  return OkStatus();
}

constexpr auto kHasSamples = [](const Run& run) { return run.begin < run.end; };
constexpr auto kNeedsLookup = [](const Run& run) { return run.handle.id == 0 && kHasSamples(run); };

// Only a series that is new, or whose labels came in another form, has its labels parsed. Returns
// the position of the first run whose key it changed, or the size.
size_t CanonicalizeUnknown(WriteBatch& batch, std::span<Run> runs, uint32_t shard_count) {
  size_t first_changed = runs.size();
  std::string canonical;
  for (Run& run : runs) {
    if (!kNeedsLookup(run)) continue;
    if (std::optional<KeyFault> fault = Canonicalize(run.key, canonical)) {
      batch.refusals.Add(fault->reason, run.end - run.begin, [&] { return fault->message; });
      run.end = run.begin;
    } else if (canonical != run.key) {
      run.key = batch.Own(canonical);
      run.handle.shard = ShardOf(HashKey(run.key), shard_count);
      first_changed = std::min(first_changed, static_cast<size_t>(&run - runs.data()));
    }
  }
  return first_changed;
}

Status StoreSlice(WriteBatch& batch, IndexRange slice, int64_t oldest,
                  std::span<Shard* const> shards, LogWriter& log, AppendOld append_old) {
  const auto shard_count = static_cast<uint32_t>(shards.size());
  const std::span<Run> runs = std::span(batch.runs).subspan(slice.begin, slice.end - slice.begin);
  RunsByShard groups;
  size_t lookups = 0;
  for (Run& run : runs) {
    if (!kNeedsLookup(run)) continue;
    ++lookups;
    // Until the series is found, the slot holds the part of the hash that finds it.
    const uint64_t hash = HashKey(run.key);
    run.handle = {.slot = static_cast<uint32_t>(hash), .shard = ShardOf(hash, shard_count)};
  }
  batch.has_new_handles |= lookups > 0;
  std::bitset<kRunsPerSlice> is_stored;
  if (lookups == runs.size()) {
    size_t count = 0;
    groups.Group(batch.runs, slice, shard_count, [](const Run&) { return true; });
    SB_RETURN_IF_ERROR(ForEachShard(groups, shards, [&](uint32_t shard, Shard::RunIndexes picked) {
      SB_ASSIGN_OR_RETURN(const size_t more,
                          shards[shard]->AppendInOrder(batch, picked, oldest, log));
      count += more;
      return OkStatus();
    }));
    if (count == runs.size()) return OkStatus();
    for (size_t i = 0; i < runs.size(); ++i) is_stored[i] = runs[i].handle.id != 0;
  }
  // A run whose labels came in another form may be of a series that a later run has been stored
  // for, so those are stored again.
  size_t first_changed = runs.size();
  if (lookups > 0) {
    groups.Group(batch.runs, slice, shard_count, kNeedsLookup);
    for (uint32_t shard = 0; shard < shard_count; ++shard) {
      if (!groups.of(shard).empty()) shards[shard]->Resolve(batch, groups.of(shard));
    }
    first_changed = CanonicalizeUnknown(batch, runs, shard_count);
  }
  groups.Group(batch.runs, slice, shard_count, [&](const Run& run) {
    const auto i = static_cast<size_t>(&run - runs.data());
    return kHasSamples(run) && (!is_stored[i] || i > first_changed);
  });
  return ForEachShard(groups, shards, [&](uint32_t shard, Shard::RunIndexes picked) {
    SB_ASSIGN_OR_RETURN(const bool stored, shards[shard]->Append(batch, picked, oldest, log));
    return stored ? OkStatus() : append_old(shard, picked);
  });
}

}  // namespace

void RefuseFutureSamples(WriteBatch& batch, int64_t latest_time) {
  for (Run& run : batch.runs) {
    batch.Refuse(
        run, RefusalReason::kTooFarInFuture, [&](int64_t time) { return time > latest_time; },
        [&](int64_t time) {
          return fmt::format("{} has a sample at {} ms, and the server takes none after {} ms",
                             DescribeKey(run.key), time, latest_time);
        });
  }
}

StatusOr<uint64_t> StoreBatch(WriteBatch& batch, int64_t latest_time,
                              std::span<Shard* const> shards, LogWriter& log,
                              AppendOld append_old) {
  TimeRange span{kMaxTime, kMinTime};
  for (const int64_t time : batch.samples.times)
    span = {std::min(span.first, time), std::max(span.last, time)};
  if (span.last > latest_time) RefuseFutureSamples(batch, latest_time);
  uint64_t stored = 0;
  for (size_t begin = 0; begin < batch.runs.size(); begin += kRunsPerSlice) {
    const IndexRange slice{begin, std::min(begin + kRunsPerSlice, batch.runs.size())};
    SB_RETURN_IF_ERROR(StoreSlice(batch, slice, span.first, shards, log, append_old));
    for (size_t i = slice.begin; i < slice.end; ++i)
      stored += batch.runs[i].end - batch.runs[i].begin;
  }
  return stored;
}

}  // namespace silverback::storage
