// How samples get into a Shard: from a batch, and from the log.
#include <algorithm>
#include <array>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/logged_samples.h"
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
    if (!table_.HasHash(slot, run.table_hash) || table_[slot].key() != run.key || run.key.empty())
        [[unlikely]] {
      if (++misses > 4 + i / kRunsPerMiss) break;
      const uint32_t elsewhere = table_.FindFrom(table_.Candidate(run.table_hash), run.key);
      if (elsewhere == kNoSlot) {
        --slot;
        continue;
      }
      slot = elsewhere;
      for (uint32_t ahead = 1; ahead < 2 * kPrefetchDepth; ++ahead)
        table_.PrefetchSeries(slot + ahead);
    }
    table_.PrefetchSeries(slot + 2 * kPrefetchDepth);
    table_.PrefetchKey(slot + kPrefetchDepth);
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
    for (const uint32_t run : group) table_.PrefetchHash(runs[run].table_hash);
    for (size_t i = 0; i < group.size(); ++i) {
      slots[i] = table_.Candidate(runs[group[i]].table_hash);
      table_.PrefetchSeries(slots[i]);
    }
    for (size_t i = 0; i < group.size(); ++i) table_.PrefetchKey(slots[i]);
    for (size_t i = 0; i < group.size(); ++i) {
      WriteBatch::Run& run = runs[group[i]];
      const uint32_t slot = table_.FindFrom(slots[i], run.key);
      if (slot == kNoSlot) continue;
      run.handle = HandleOf(slot);
      ++found;
    }
  }
  return found;
}

StatusOr<bool> Shard::TryAppend(const AdmittedRuns& admitted, LogWriter& log) {
  thread_local LogRecordBuilder thread_records;
  LogRecordBuilder& records = thread_records;
  records.Start(number_);
  WriteBatch& batch = admitted.batch;
  const RunIndexes picked = admitted.picked;
  const std::span<WriteBatch::Run> runs = batch.runs;
  const auto [times, values] = batch.samples.span();

  const MutexLock lock(mutex_);
  // This is checked under the lock, so that the checkpoint that mends a failed log sees all that
  // the log has lost.
  SB_RETURN_IF_ERROR(log.status());
  const int64_t first_recent = Above(horizon_).first;
  const auto is_old = [&](uint32_t run) {
    return std::ranges::min(batch.TimesOf(runs[run])) < first_recent;
  };
  if (admitted.oldest < first_recent && std::ranges::any_of(picked, is_old)) return false;

  const size_t prefetched = admitted.are_in_cache ? 0 : picked.size();
  for (size_t i = 0; i < std::min<size_t>(kPrefetchDepth, prefetched); ++i)
    table_.PrefetchSeries(runs[picked[i]].handle.slot);
  int64_t oldest = kMaxTime;
  bool has_late = false;
  size_t sample_count = 0;
  for (size_t i = 0; i < picked.size(); ++i) {
    if (i + kPrefetchDepth < prefetched)
      table_.PrefetchSeries(runs[picked[i + kPrefetchDepth]].handle.slot);
    WriteBatch::Run& run = runs[picked[i]];
    if (!table_.Holds(run.handle)) [[unlikely]] {
      FindOrAdd(admitted, run, records);
      if (run.empty()) continue;
    }
    SeriesHead& head = table_[run.handle.slot].head;
    sample_count += run.size();
    for (size_t at = run.begin, end = run.end; at < end; ++at) {
      oldest = std::min(oldest, times[at]);
      has_late |= head.Append(times[at], values[at], stream_cache_);
    }
  }

  oldest_unsealed_ = std::min(oldest_unsealed_, oldest);
  log.Append(records.Finish(batch, picked, sample_count, has_late || oldest <= newest_sealed_));
  records.ReleaseIfLarge();
  return true;
}

Status Shard::Replay(ByteView logged_samples, absl::FunctionRef<uint32_t(SeriesId)> slot_of) {
  const MutexLock lock(mutex_);
  int64_t oldest = oldest_unsealed_;
  LoggedSampleReader reader(logged_samples);
  uint32_t slot = kNoSlot;
  for (SeriesId id = 0; reader.Next();) {
    if (reader.id() != id) {
      id = reader.id();
      // Series tend to come in the order in which they were made.
      ++slot;
      if (slot >= table_.slot_count() || table_[slot].id != id) slot = slot_of(id);
      if (slot != kNoSlot && table_[slot].id != id) slot = kNoSlot;
      table_.PrefetchSeries(slot + kPrefetchDepth);
    }
    if (slot == kNoSlot || id == 0) continue;
    table_[slot].head.Append(reader.time(), reader.value(), stream_cache_);
    oldest = std::min(oldest, reader.time());
  }
  oldest_unsealed_ = oldest;
  return reader.status();
}

bool Shard::is_busy() const {
  if (!mutex_.try_lock()) return true;
  mutex_.unlock();
  return false;
}

void Shard::FindOrAdd(const AdmittedRuns& admitted, WriteBatch::Run& run,
                      LogRecordBuilder& records) {
  admitted.batch.has_new_handles = true;
  if (const uint32_t slot = table_.Find(run.key); slot != kNoSlot) {
    run.handle = HandleOf(slot);
    return;
  }
  const std::optional<RefusalReason> refusal =
      admitted.new_series == NewSeries::kAlways ? std::nullopt : quota_.Check(run.key);
  if (refusal) {
    admitted.batch.RefuseAll(run, *refusal, [&] { return quota_.Explain(*refusal, run.key); });
    run.handle = {};
    return;
  }
  run.handle = Add(next_id_, run.key);
  records.AddSeries(run.handle.id, run.key);
}

}  // namespace silverback::storage
