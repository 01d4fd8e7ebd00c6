#include "silverback/storage/admission.h"

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <numeric>

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/old_samples.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

bool NeedsLookUp(const WriteBatch::Run& run) { return run.handle.empty() && !run.empty(); }

void RouteByKey(WriteBatch::Run& run, uint32_t shard_count) {
  const KeyHash hash(run.key);
  run.shard = static_cast<uint16_t>(hash.ShardOf(shard_count));
  run.table_hash = hash.table_hash();
}

}  // namespace

Admission::Admission(WriteBatch& batch, const AdmissionRules& rules)
    : batch_(batch), rules_(rules) {
  TimeRange span = span_;
  for (const int64_t time : batch.samples.times)
    span = {std::min(span.first, time), std::max(span.last, time)};
  span_ = span;
}

bool Admission::NextSlice() {
  if (slice_.end == batch_.runs.size()) return false;
  slice_ = {slice_.end, std::min(slice_.end + kRunsPerSlice, batch_.runs.size())};
  if (span_.last > rules_.latest_time) RefuseFutureSamples();

  const size_t without_handle = Route();
  batch_.has_new_handles |= without_handle > 0;
  const size_t found = without_handle > 0 && !rules_.shards.empty() ? LookUp() : 0;
  if (found < without_handle) CheckUnknownKeys();

  const bool may_have_expired = span_.first <= rules_.retention.Horizon();
  if (may_have_expired) {
    for (WriteBatch::Run& run : slice()) {
      if (!run.empty()) RefuseExpiredSamples(rules_.retention, batch_, run);
    }
  }

  // Usually the look-up has found every run, and its grouping still holds.
  if (found < slice().size() || may_have_expired)
    GroupByShard([](const WriteBatch::Run& run) { return !run.empty(); });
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

size_t Admission::Route() {
  size_t without_handle = 0;
  for (WriteBatch::Run& run : slice()) {
    if (NeedsLookUp(run)) {
      RouteByKey(run, rules_.shard_count);
      ++without_handle;
    } else {
      run.shard = static_cast<uint16_t>(run.handle.shard);
    }
  }
  return without_handle;
}

size_t Admission::LookUp() {
  GroupByShard([](const WriteBatch::Run& run) { return NeedsLookUp(run); });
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
    if (!NeedsLookUp(run) || run.form == KeyForm::kCanonical) continue;
    if (const std::optional<KeyFault> fault = Canonicalize(run.key, canonical)) {
      batch_.RefuseAll(run, fault->reason, [&] { return fault->message; });
      continue;
    }
    run.form = KeyForm::kCanonical;
    if (canonical == run.key) continue;
    run.key = batch_.Own(canonical);
    RouteByKey(run, rules_.shard_count);
  }
}

// A counting sort keeps the order of each shard's runs, on which "the last write wins" depends.
template <typename Wanted>
void Admission::GroupByShard(const Wanted& wanted) {
  const std::span<const WriteBatch::Run> runs = batch_.runs;
  const auto [begin, end] = slice_;
  ends_.assign(rules_.shard_count, 0);
  for (size_t i = begin; i < end; ++i) ends_[runs[i].shard] += wanted(runs[i]) ? 1 : 0;
  std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), 0U);
  for (size_t i = begin; i < end; ++i) {
    if (wanted(runs[i])) by_shard_[ends_[runs[i].shard]++] = static_cast<uint32_t>(i);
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
