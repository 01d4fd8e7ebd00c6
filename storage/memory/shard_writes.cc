// How samples get into a Shard: from a batch, and from the log.
#include <algorithm>
#include <array>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/logged_samples.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

LogRecordBuilder& StartRecords(uint32_t shard) {
  thread_local LogRecordBuilder records;
  records.Start(shard);
  return records;
}

}  // namespace

// Senders repeat their series in the order in which they first sent them, which is that of the
// slots. Comparing keys waits for memory, and appending in the same loop fills that time.
StatusOr<size_t> Shard::AppendInOrder(WriteBatch& batch, RunIndexes picked, int64_t oldest,
                                      LogWriter& log) {
  constexpr size_t kRunsPerMiss = 8;
  thread_local std::vector<uint32_t> stored;
  stored.resize(picked.size());
  const std::span<WriteBatch::Run> runs = batch.runs;
  const std::lock_guard lock(mutex_);
  SB_RETURN_IF_ERROR(log.status());
  if (oldest < Above(horizon_).first) return 0;

  Appended appended;
  size_t count = 0;
  uint32_t slot = kNoSlot;
  for (size_t i = 0, misses = 0; i < picked.size(); ++i) {
    WriteBatch::Run& run = runs[picked[i]];
    ++slot;
    if (!table_.HasHash(slot, run.handle.slot) || table_[slot].key() != run.key || run.key.empty())
        [[unlikely]] {
      if (++misses > 4 + i / kRunsPerMiss) break;
      const uint32_t found = table_.FindFrom(table_.Candidate(run.handle.slot), run.key);
      if (found == kNoSlot) {
        --slot;
        continue;
      }
      slot = found;
      for (uint32_t ahead = 1; ahead < 2 * kPrefetchDepth; ++ahead)
        table_.PrefetchSeries(slot + ahead);
    }
    table_.PrefetchSeries(slot + 2 * kPrefetchDepth);
    table_.PrefetchKey(slot + kPrefetchDepth);
    run.handle = HandleOf(slot);
    AppendRun(batch.samples.span(), run, appended);
    stored[count++] = picked[i];
  }
  if (count > 0)
    LogAppended(batch, std::span(stored).first(count), appended, StartRecords(number_), log);
  return count;
}

[[gnu::always_inline]] inline void Shard::AppendRun(SampleSpan samples, const WriteBatch::Run& run,
                                                    Appended& appended) {
  SeriesHead& head = table_[run.handle.slot].head;
  for (size_t at = run.begin, end = run.end; at < end; ++at) {
    appended.oldest = std::min(appended.oldest, samples.times[at]);
    appended.has_late |= head.Append(samples.times[at], samples.values[at], starts_);
  }
}

void Shard::LogAppended(const WriteBatch& batch, RunIndexes picked, Appended appended,
                        LogRecordBuilder& records, LogWriter& log) {
  oldest_unsealed_ = std::min(oldest_unsealed_, appended.oldest);
  log.Append(records.Finish(batch, picked, appended.has_late || appended.oldest <= newest_sealed_));
  records.ReleaseIfLarge();
}

void Shard::Resolve(WriteBatch& batch, RunIndexes picked) const {
  const std::lock_guard lock(mutex_);

  std::array<uint32_t, size_t{8} * kPrefetchDepth> slots;
  while (!picked.empty()) {
    const RunIndexes group = picked.first(std::min(picked.size(), slots.size()));
    picked = picked.subspan(group.size());
    for (const uint32_t run : group) table_.PrefetchHash(batch.runs[run].handle.slot);
    for (size_t i = 0; i < group.size(); ++i) {
      slots[i] = table_.Candidate(batch.runs[group[i]].handle.slot);
      table_.PrefetchSeries(slots[i]);
    }
    for (size_t i = 0; i < group.size(); ++i) table_.PrefetchKey(slots[i]);
    for (size_t i = 0; i < group.size(); ++i) {
      WriteBatch::Run& run = batch.runs[group[i]];
      const uint32_t slot = table_.FindFrom(slots[i], run.key);
      if (slot != kNoSlot) run.handle = HandleOf(slot);
    }
  }
}

StatusOr<bool> Shard::Append(WriteBatch& batch, RunIndexes picked, int64_t oldest, LogWriter& log) {
  LogRecordBuilder& records = StartRecords(number_);
  const std::span<WriteBatch::Run> runs = batch.runs;

  const std::lock_guard lock(mutex_);
  // Checked under the lock, so that the checkpoint that mends a failed log sees all that it lost.
  SB_RETURN_IF_ERROR(log.status());
  const TimeRange plain = Above(horizon_);
  const auto is_old = [&](uint32_t run) {
    return std::ranges::min(batch.TimesOf(runs[run])) < plain.first;
  };
  if (oldest < plain.first && std::ranges::any_of(picked, is_old)) return false;
  const auto prefetch = [&](size_t i) { table_.PrefetchSeries(runs[picked[i]].handle.slot); };
  for (size_t i = 0; i < std::min<size_t>(kPrefetchDepth, picked.size()); ++i) prefetch(i);
  Appended appended;
  for (size_t i = 0; i < picked.size(); ++i) {
    if (i + kPrefetchDepth < picked.size()) prefetch(i + kPrefetchDepth);
    WriteBatch::Run& run = runs[picked[i]];
    if (!table_.Holds(run.handle)) [[unlikely]] {
      batch.has_new_handles = true;
      FindOrAdd(run, batch.refusals, records);
      if (run.handle.id == 0) continue;
    }
    AppendRun(batch.samples.span(), run, appended);
  }
  LogAppended(batch, picked, appended, records, log);
  return true;
}

Status Shard::Replay(ByteView logged_samples, absl::FunctionRef<uint32_t(SeriesId)> slot_of) {
  const std::lock_guard lock(mutex_);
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
    table_[slot].head.Append(reader.time(), reader.value(), starts_);
    oldest = std::min(oldest, reader.time());
  }
  oldest_unsealed_ = oldest;
  return reader.status();
}

bool Shard::is_busy() const { return !std::unique_lock(mutex_, std::try_to_lock); }

void Shard::FindOrAdd(WriteBatch::Run& run, Refusals& refusals, LogRecordBuilder& records) {
  // A handle that went stale comes with its key as it was sent.
  std::string canonical;
  if (run.handle.id != 0) Canonicalize(run.key, canonical);
  const std::string_view key = canonical.empty() ? run.key : canonical;
  if (const uint32_t slot = table_.Find(key); slot != kNoSlot) {
    run.handle = HandleOf(slot);
  } else if (const std::optional<RefusalReason> reason = quota_.Enforce(key)) {
    refusals.Add(*reason, run.end - run.begin, [&] { return quota_.Explain(*reason, key); });
    run.handle = {};
    run.end = run.begin;
  } else {
    run.handle = Add(next_id_, key);
    records.AddSeries(run.handle.id, key);
  }
}

}  // namespace silverback::storage
