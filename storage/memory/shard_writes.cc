// How samples get into a Shard: from a batch, and from the log.
#include <algorithm>
#include <array>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/logged_samples.h"
#include "silverback/storage/log/mixed_samples.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

size_t Shard::LookUp(std::span<WriteBatch::Run> runs, RunIndexes picked) const {
  const MutexLock lock(mutex_);
  const size_t found = LookUpInSlotOrder(runs, picked);
  return found + LookUpByHash(runs, picked);
}

// Senders repeat their series in the order in which they first sent them, which is that of the
// slots. So the next slot is a good guess, and its memory can be asked for well ahead.
size_t Shard::LookUpInSlotOrder(std::span<WriteBatch::Run> runs, RunIndexes& picked) const {
  constexpr size_t kRunsPerMiss = 8;
  size_t found = 0;
  size_t i = 0;
  uint32_t slot = kNoSlot;
  for (size_t misses = 0; i < picked.size(); ++i) {
    WriteBatch::Run& run = runs[picked[i]];
    ++slot;
    if (!table_.Holds(slot, run.fingerprint)) [[unlikely]] {
      if (++misses > 4 + i / kRunsPerMiss) break;
      const uint32_t elsewhere = table_.Find(run.fingerprint);
      if (elsewhere == kNoSlot) {
        --slot;
        continue;
      }
      slot = elsewhere;
      for (uint32_t ahead = 1; ahead < 2 * kPrefetchDepth; ++ahead)
        table_.PrefetchSeries(slot + ahead);
    }
    table_.PrefetchSeries(slot + 2 * kPrefetchDepth);

    table_[slot].head.open().PrefetchTimes();
    run.handle = HandleOf(slot);
    ++found;
  }
  picked = picked.subspan(i);
  return found;
}

// Each step is done for a whole group of runs, so that their cache misses overlap.
size_t Shard::LookUpByHash(std::span<WriteBatch::Run> runs, RunIndexes picked) const {
  size_t found = 0;
  std::array<uint32_t, size_t{8} * kPrefetchDepth> slots;
  while (!picked.empty()) {
    const RunIndexes group = picked.first(std::min(picked.size(), slots.size()));
    picked = picked.subspan(group.size());
    for (const uint32_t run : group) table_.PrefetchHash(runs[run].fingerprint);
    for (size_t i = 0; i < group.size(); ++i) {
      slots[i] = table_.Candidate(runs[group[i]].fingerprint);
      table_.PrefetchSeries(slots[i]);
    }

    for (size_t i = 0; i < group.size(); ++i) {
      WriteBatch::Run& run = runs[group[i]];
      const uint32_t slot = table_.FindFrom(slots[i], run.fingerprint);
      if (slot == kNoSlot) continue;
      run.handle = HandleOf(slot);
      ++found;
    }
  }
  return found;
}

StatusOr<bool> Shard::TryAppend(const AdmittedRuns& admitted, LogWriter& log,
                                std::vector<uint32_t>& not_live) {
  thread_local LogRecordBuilder thread_records;
  LogRecordBuilder& records = thread_records;
  WriteBatch& batch = admitted.batch;
  const RunIndexes picked = admitted.picked;
  const std::span<WriteBatch::Run> runs = batch.runs;
  const auto [times, values] = batch.samples.span();

  const MutexLock lock(mutex_);
  // This is checked under the lock, so that the checkpoint that mends a failed log sees all that
  // the log has lost.
  SB_RETURN_IF_ERROR(log.status());
  if (NeedsRollupCheck(admitted)) return false;

  const size_t prefetched = admitted.are_in_cache ? 0 : picked.size();
  for (size_t i = 0; i < std::min<size_t>(kPrefetchDepth, prefetched); ++i)
    table_.PrefetchSeries(runs[picked[i]].handle.slot);
  int64_t oldest = kMaxTime;
  bool has_late = false;
  size_t sample_count = 0;
  size_t first_writes = 0;
  const uint32_t period = period_;
  for (size_t i = 0; i < picked.size(); ++i) {
    if (i + kPrefetchDepth < prefetched)
      table_.PrefetchSeries(runs[picked[i + kPrefetchDepth]].handle.slot);
    WriteBatch::Run& run = runs[picked[i]];
    if (!table_.Holds(run.handle) && !RenewHandle(batch, run)) [[unlikely]] {
      not_live.push_back(picked[i]);
      continue;
    }
    Series& series = table_[run.handle.slot];
    first_writes += std::exchange(series.written_in, period) != period ? 1 : 0;
    sample_count += run.size();
    if (run.has_histograms) [[unlikely]] {
      for (size_t at = run.begin; at < run.end; ++at) {
        oldest = std::min(oldest, times[at]);
        has_late |= AppendHistogram(series.head, times[at], batch.HistogramAt(at));
      }
      // Series that are scraped together close their blocks together. They take turns at this over
      // the next scrapes, so that no write holds the lock for long.
      constexpr uint32_t kRecodingTurns = 32;
      series.head.RecodeClosedHistograms(/*delay=*/run.handle.slot % kRecodingTurns);
      continue;
    }
    for (size_t at = run.begin, end = run.end; at < end; ++at) {
      oldest = std::min(oldest, times[at]);
      has_late |= series.head.Append(times[at], values[at], stream_cache_);
    }
  }

  if (sample_count == 0) return true;
  oldest_unsealed_ = std::min(oldest_unsealed_, oldest);
  runs_in_period_ += picked.size() - not_live.size();
  series_in_period_ += first_writes;

  std::vector<uint32_t> stored;
  if (!not_live.empty()) std::ranges::set_difference(picked, not_live, std::back_inserter(stored));
  log.Append(records.Build(number_, batch, not_live.empty() ? picked : stored, sample_count,
                           has_late || oldest <= newest_sealed_));
  records.ReleaseIfLarge();
  return true;
}

bool Shard::AppendHistogram(SeriesHead& head, int64_t time, const HistogramView& histogram) {
  const size_t before = head.histogram_memory();
  const bool may_overwrite = head.Append(time, histogram);
  if (const size_t after = head.histogram_memory(); after > before)
    histogram_growth_ += after - before;
  return may_overwrite;
}

template <typename Reader>
Status Shard::ReplayWith(ByteView body, absl::FunctionRef<uint32_t(SeriesId)> slot_of) {
  const MutexLock lock(mutex_);
  int64_t oldest = oldest_unsealed_;
  Reader reader(body);
  uint32_t slot = kNoSlot;
  for (SeriesId id = 0; reader.Next();) {
    if (reader.id() != id) {
      id = reader.id();
      // Series tend to come in the order in which they were made.
      ++slot;
      if (table_.IdIn(slot) != id) slot = slot_of(id);
      if (table_.IdIn(slot) != id) slot = kNoSlot;
      table_.PrefetchSeries(slot + 2 * kPrefetchDepth);
      table_.PrefetchTimes(slot + kPrefetchDepth);
    }
    if (slot == kNoSlot || id == 0) continue;
    oldest = std::min(oldest, reader.time());
    if constexpr (std::is_same_v<Reader, MixedSampleReader>) {
      if (reader.is_histogram()) {
        AppendHistogram(table_[slot].head, reader.time(), reader.histogram());
        continue;
      }
    }
    table_[slot].head.Append(reader.time(), reader.value(), stream_cache_);
  }
  oldest_unsealed_ = oldest;
  return reader.status();
}

Status Shard::Replay(const LogRecord& record, absl::FunctionRef<uint32_t(SeriesId)> slot_of) {
  return record.kind == FrameKind::kLogSamples
             ? ReplayWith<LoggedSampleReader>(record.body, slot_of)
             : ReplayWith<MixedSampleReader>(record.body, slot_of);
}

bool Shard::is_busy() const {
  if (!mutex_.try_lock()) return true;
  mutex_.unlock();
  return false;
}

bool Shard::RenewHandle(WriteBatch& batch, WriteBatch::Run& run) const {
  batch.has_new_handles = true;
  if (!run.is_hashed) run.HashKey();
  const uint32_t slot = table_.Find(run.fingerprint);
  run.handle = slot == kNoSlot ? SeriesHandle() : HandleOf(slot);
  return slot != kNoSlot;
}

// Only a series with tiers can have a bucket that a sample must not fall into. So the policies of
// other series never make a write wait.
bool Shard::NeedsRollupCheck(const AdmittedRuns& admitted) const {
  const TimeRange recent =
      Above(std::max({stored_horizon_, applying_horizon_, uncertain_horizon_}));
  if (recent.Contains(admitted.oldest)) return false;

  for (const uint32_t index : admitted.picked) {
    WriteBatch::Run& run = admitted.batch.runs[index];
    const int64_t time = std::ranges::min(admitted.batch.TimesOf(run));
    if (recent.Contains(time) || (!table_.Holds(run.handle) && !RenewHandle(admitted.batch, run)))
      continue;
    if (!Above(uncertain_horizon_).Contains(time)) return true;

    const RetentionState* const state = rollups_->RetentionStateOf(run.handle.id);
    if (state != nullptr && !Above(state->sourceless_until()).Contains(time)) return true;
    if (Above(applying_horizon_).Contains(time)) continue;
    const Policy* const policy = PolicyFor(*applying_.policies, run.key);
    if (policy == nullptr || Above(applying_.HorizonOf(*policy)).Contains(time)) continue;
    if (!policy->tiers.empty() || (state != nullptr && !state->tiers.empty())) return true;
  }
  return false;
}

}  // namespace silverback::storage
