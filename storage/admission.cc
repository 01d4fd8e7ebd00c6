#include "silverback/storage/admission.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <numeric>

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/old_samples.h"
#include "silverback/storage/series/key_hash.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

void RouteByKey(WriteBatch::Run& run, uint32_t shard_count) {
  if (!run.is_hashed) run.HashKey();
  run.shard = static_cast<uint16_t>(ShardOf(run.shard_hash, shard_count));
}

}  // namespace

Admission::Admission(WriteBatch& batch, const AdmissionRules& rules)
    : batch_(batch), rules_(rules) {
  TimeRange span = span_;
  for (const int64_t time : batch.samples.times)
    span = {std::min(span.first, time), std::max(span.last, time)};
  span_ = span;
  batch.earliest_time = span.first;
}

bool Admission::NextSlice() {
  if (slice_.end == batch_.runs.size()) return false;
  slice_ = {slice_.end, std::min(slice_.end + kRunsPerSlice, batch_.runs.size())};
  if (span_.last > rules_.latest_time) RefuseFutureSamples();

  const auto [with_handle, without_handle] = Route();
  GroupByShard();
  batch_.has_new_handles |= without_handle > 0;
  // A sender that keeps handles has few runs without one, and the append finds those.
  was_looked_up_ = with_handle == 0 && !rules_.shards.empty();
  const bool has_unknown_keys = without_handle > (was_looked_up_ ? LookUp() : 0);
  if (has_unknown_keys) CheckUnknownKeys();

  const bool may_have_expired = span_.first <= rules_.retention.Horizon();
  if (may_have_expired) {
    for (WriteBatch::Run& run : slice()) {
      if (!run.empty()) RefuseExpiredSamples(rules_.retention, batch_, run);
    }
  }

  // Either check may have emptied runs, and a key that has changed may belong to another shard.
  if (has_unknown_keys || may_have_expired) {
    std::ranges::fill(ends_, 0);
    for (const WriteBatch::Run& run : slice()) ends_[run.shard] += run.empty() ? 0 : 1;
    GroupByShard();
  }
  return true;
}

void Admission::RefuseFutureSamples() {
  const int64_t latest_time = rules_.latest_time;
  for (WriteBatch::Run& run : slice()) {
    batch_.Refuse(
        run, RefusalReason::kTooFarInFuture, [&](int64_t time) { return time > latest_time; },
        [&](int64_t time) {
          return fmt::format("{} has a sample at {} ms, and the server takes none after {} ms",
                             DescribeKey(run.key), time, latest_time);
        });
  }
}

Admission::RunCounts Admission::Route() {
  RunCounts counts;
  ends_.assign(rules_.shard_count, 0);
  for (WriteBatch::Run& run : slice()) {
    if (run.empty()) continue;
    if (run.handle.empty()) {
      RouteByKey(run, rules_.shard_count);
      ++counts.without_handle;
    } else {
      run.shard = static_cast<uint16_t>(run.handle.shard);
      ++counts.with_handle;
    }
    ++ends_[run.shard];
  }
  return counts;
}

size_t Admission::LookUp() {
  size_t found = 0;
  ForEachShard([&](uint32_t shard, RunIndexes picked) {
    found += rules_.shards[shard]->LookUp(batch_.runs, picked);
    return OkStatus();
  }).IgnoreError();
  return found;
}

// Only a series that is new, or whose labels came in another order, has its labels parsed.
void Admission::CheckUnknownKeys() {
  std::string canonical;
  for (WriteBatch::Run& run : slice()) {
    if (run.empty() || !run.handle.empty() || run.form == KeyForm::kCanonical) continue;
    if (IsCanonical(run.key)) {
      run.form = KeyForm::kCanonical;
      continue;
    }
    if (const std::optional<KeyFault> fault = Canonicalize(run.key, canonical)) {
      batch_.RefuseAll(run, fault->reason, [&] { return fault->message; });
      continue;
    }
    run.form = KeyForm::kCanonical;

    run.key = batch_.Own(canonical);
    run.HashKey();
    RouteByKey(run, rules_.shard_count);
  }
}

// A counting sort keeps the order of each shard's runs, on which "the last write wins" depends.
void Admission::GroupByShard() {
  const std::span<const WriteBatch::Run> runs = batch_.runs;
  const auto [begin, end] = slice_;

  std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), 0U);
  for (size_t i = begin; i < end; ++i) {
    if (!runs[i].empty()) by_shard_[ends_[runs[i].shard]++] = static_cast<uint32_t>(i);
  }
}

Status Admission::ForEachShard(absl::FunctionRef<Status(uint32_t, RunIndexes)> visit) const {
  absl::InlinedVector<uint32_t, 16> busy;
  for (uint32_t shard = 0; shard < rules_.shard_count; ++shard) {
    if (RunsOf(shard).empty()) continue;
    if (!rules_.shards.empty() && rules_.shards[shard]->is_busy()) {
      busy.push_back(shard);
    } else {
      SB_RETURN_IF_ERROR(visit(shard, RunsOf(shard)));
    }
  }
  for (const uint32_t shard : busy) SB_RETURN_IF_ERROR(visit(shard, RunsOf(shard)));
  return OkStatus();
}

}  // namespace silverback::storage
