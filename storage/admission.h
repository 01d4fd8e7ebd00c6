// The first stage of every write, on a single server and in a cluster: it checks a batch, and sorts
// its runs by shard. What depends on a shard's state is left to ShardStore::Append.
#pragma once

#include <absl/functional/function_ref.h>

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/storage/rollup/retention_plan.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

class Shard;

struct AdmissionRules {
  // The newest time that a sample may carry.
  int64_t latest_time;
  const Retention& retention;
  uint32_t shard_count;
  // The shards, if this process has them all. A key that its shard knows needs no check.
  std::span<Shard* const> shards = {};
};

// Moves samples that are too new or have expired, and series whose labels are invalid, to the
// batch's refusals. Every other run gets a canonical key, and may get the handle of its series.
// Runs keep their positions in the batch. Not thread-safe.
class Admission {
 public:
  Admission(WriteBatch& batch, const AdmissionRules& rules);

  // Admits the next slice of the batch, or returns false at its end. A slice fits the cache, so
  // append it before admitting the next.
  bool NextSlice();

  // The runs of the current slice that have samples for the shard.
  RunIndexes RunsOf(uint32_t shard) const {
    const uint32_t begin = shard == 0 ? 0 : ends_[shard - 1];
    return std::span(by_shard_).subspan(begin, ends_[shard] - begin);
  }

  // Calls `visit` with the number and the runs of each shard that has any. A shard that another
  // thread holds is put off, as sleeping on its lock would cost more than the work.
  Status ForEachShard(absl::FunctionRef<Status(uint32_t, RunIndexes)> visit) const;

  // No sample of the batch is older than this.
  int64_t oldest() const { return span_.first; }
  // Whether the series of the current slice were looked up, which has put them in the CPU's cache.
  bool was_looked_up() const { return was_looked_up_; }

 private:
  static constexpr size_t kRunsPerSlice = 4096;

  struct RunCounts {
    size_t with_handle = 0;
    size_t without_handle = 0;
  };

  std::span<WriteBatch::Run> slice() const {
    return std::span(batch_.runs).subspan(slice_.begin, slice_.end - slice_.begin);
  }
  void RefuseFutureSamples();
  // Gives each run its shard, and counts the runs of each shard in `ends_`.
  RunCounts Route();
  // Gives handles to the runs whose series are known, and returns how many it gave.
  size_t LookUp();
  void CheckUnknownKeys();
  // Fills `by_shard_`, and turns the counts in `ends_` into ends.
  void GroupByShard();

  WriteBatch& batch_;
  const AdmissionRules rules_;
  TimeRange span_{kMaxTime, kMinTime};
  IndexRange slice_;
  bool was_looked_up_ = false;
  std::array<uint32_t, kRunsPerSlice> by_shard_;  // Positions of runs, shard after shard.
  std::vector<uint32_t> ends_;                    // Where each shard's runs end in `by_shard_`.
};

}  // namespace silverback::storage
