#include "silverback/storage/memory/shard.h"

#include <algorithm>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

// How many series a walk handles before it lets others have the lock.
constexpr size_t kSeriesPerLock = 256;

}  // namespace

Shard::~Shard() {
  ForEachSeries([&](uint32_t, const Series& series) { quota_.Remove(series.key()); });
}

SeriesHandle Shard::Find(std::string_view key) const {
  const MutexLock lock(mutex_);
  const uint32_t slot = table_.Find(key);
  return slot == kNoSlot ? SeriesHandle() : HandleOf(slot);
}

void Shard::RaiseHorizon(int64_t time) {
  const MutexLock lock(mutex_);
  horizon_ = std::max(horizon_, time);
}

Status Shard::Delete(std::span<const SeriesHandle> series, TimeRange range, LogWriter* log) {
  const MutexLock lock(mutex_);
  if (log != nullptr) SB_RETURN_IF_ERROR(log->status());
  std::vector<SeriesId> ids;
  for (const SeriesHandle& handle : series) {
    if (!table_.Holds(handle)) continue;
    table_[handle.slot].head.Delete(range);
    ids.push_back(handle.id);
  }
  DeleteSealed(ids, range);
  if (log != nullptr) log->Append(DeletionRecord(number_, ids, range));
  return OkStatus();
}

void Shard::DeleteSealed(std::span<const SeriesId> ids, TimeRange range) {
  Tombstones deleted;
  std::shared_ptr<Rollups> rollups;
  for (const SeriesId id : ids) {
    deleted[id] = {range};
    if (rollups_->RetentionStateOf(id) == nullptr) continue;
    if (!rollups) rollups = std::make_shared<Rollups>(*rollups_);
    rollups->deleted[id].push_back(range);
  }
  auto files = std::make_shared<SealedFiles>(*sealed_);
  AddTombstones(deleted, *files);
  sealed_ = std::move(files);
  if (rollups) rollups_ = std::move(rollups);
}

Status Shard::Select(const Selector& selector, const Interrupt& interrupt,
                     std::vector<SeriesRef>& found) const {
  SB_RETURN_IF_ERROR(interrupt());
  const auto key_of = [&](uint32_t slot) {
    index_mutex_.AssumeHeld();
    return indexed_table()[slot].key();
  };
  SeriesId first_new_id = 0;
  LabelIndex::ValuesByMatcher values;
  {
    const MutexLock lock(index_mutex_);
    first_new_id = first_unindexed_id();
    values = index_.CandidateValues(selector, key_of);
  }
  SB_RETURN_IF_ERROR(LabelIndex::KeepExceptions(selector, values, interrupt));

  const MutexLock lock(index_mutex_);
  const SeriesTable& table = indexed_table();
  const LabelIndex::Slots slots = index_.Select(selector, values, key_of);
  found.reserve(found.size() + slots.size());
  for (size_t i = 0; i < slots.size(); ++i) {
    if (i + size_t{2} * kPrefetchDepth < slots.size()) {
      table.PrefetchSeries(slots[i + size_t{2} * kPrefetchDepth]);
      table.PrefetchKey(slots[i + kPrefetchDepth]);
    }
    // The matchers have not seen the labels of a series that was added while the lock was free.
    if (const Series& series = table[slots[i]]; series.id < first_new_id)
      found.push_back({SeriesHandle{series.id, slots[i], number_}, std::string(series.key())});
  }
  return OkStatus();
}

void Shard::KeepOverlapping(TimeRange range, std::vector<SeriesRef>& found) const {
  std::vector<bool> in_head(found.size());
  for (size_t i = 0; i < found.size();) {
    const MutexLock lock(mutex_);
    for (const size_t end = std::min(i + kSeriesPerLock, found.size()); i < end; ++i) {
      if (i + kPrefetchDepth < found.size())
        table_.PrefetchSeries(found[i + kPrefetchDepth].handle().slot);
      in_head[i] =
          table_.Holds(found[i].handle()) && table_[found[i].handle().slot].head.Overlaps(range);
    }
  }
  // Samples reach the files before they leave the head, and are rolled up before they expire. So
  // reading the head, the files and the rollups in this order misses none.
  const std::shared_ptr<const SealedFiles> files = sealed();
  const std::shared_ptr<const Rollups> tiers = rollups();
  std::erase_if(found, [&](const SeriesRef& series) {
    const SeriesId id = series.handle().id;
    return !in_head[&series - found.data()] && !MayHaveBlocks(*files, id, range) &&
           std::ranges::none_of(tiers->files, [&](const auto& tier) {
             return MayHaveBlocks(tier.second, id, WholeBuckets(range, tier.first));
           });
  });
}

void Shard::ForEachLabel(LabelIndex::LabelVisitor visit) const {
  const MutexLock lock(index_mutex_);
  index_.ForEachLabel(visit);
}

SeriesSnapshot Shard::Snapshot(const SeriesHandle& handle, TimeRange range) const {
  const MutexLock lock(mutex_);
  if (!table_.Holds(handle)) return {};
  table_.PrefetchSeries(handle.slot + 2);  // Readers tend to go through neighbours.
  SeriesSnapshot snapshot{handle.id, sealed_, {}};
  snapshot.retention_state = rollups_->RetentionStateOf(handle.id);
  if (snapshot.retention_state != nullptr) {
    snapshot.rollups = rollups_;
    if (!snapshot.retention_state->tiers.empty()) range = {};
  }
  table_[handle.slot].head.Snapshot(range, snapshot.head);
  return snapshot;
}

void Shard::AddTo(StorageStats& stats) const {
  ForEachSeries([&](uint32_t, const Series& series) { series.head.AddTo(stats); });
  ForEachFile([&](int64_t step, const SealedFile& file) {
    ++stats.block_files;
    stats.sample_bytes += file.file.size;
    stats.sealed_memory += file.memory_bytes();
    if (file.evicted) stats.evicted_bytes += file.file.size;
    if (step != kRawStep) stats.by_tier[step].bytes += file.file.size;
    for (const auto& [codec, usage] : file.usage()) {
      if (step == kRawStep) stats.by_codec[codec].Add(usage);
      (step == kRawStep ? stats.sealed_samples : stats.by_tier[step].buckets) += usage.samples;
    }
  });
  stats.index_memory +=
      rollups()->retention_states->capacity() * sizeof(RetentionStates::value_type);
  const MutexLock lock(index_mutex_);
  stats.series += indexed_table().size();
  stats.live_series += indexed_table().size();
  stats.index_memory += indexed_table().memory_bytes() + index_.memory_bytes();
}

size_t Shard::series_count() const {
  const MutexLock lock(index_mutex_);
  return indexed_table().size();
}

void Shard::VisitSeries(std::span<const SeriesHandle> series,
                        absl::FunctionRef<void(size_t, Series&)> visit) {
  for (size_t i = 0; i < series.size();) {
    const MutexLock lock(mutex_);
    for (const size_t end = std::min(i + kSeriesPerLock, series.size()); i < end; ++i) {
      if (i + kPrefetchDepth < series.size())
        table_.PrefetchSeries(series[i + kPrefetchDepth].slot);
      if (table_.Holds(series[i])) visit(i, table_[series[i].slot]);
    }
  }
}

void Shard::ForEachSeries(absl::FunctionRef<void(uint32_t, const Series&)> visit) const {
  for (uint32_t slot = 0;;) {
    const MutexLock lock(mutex_);
    for (size_t i = 0; i < kSeriesPerLock; ++i, ++slot) {
      if (slot >= table_.slot_count()) return;
      if (table_[slot].id != 0) visit(slot, table_[slot]);
    }
  }
}

std::vector<SeriesHandle> Shard::SeriesBelow(SeriesId end) const {
  std::vector<SeriesHandle> handles;
  ForEachSeries([&](uint32_t slot, const Series& series) {
    if (series.id < end) handles.push_back({series.id, slot, number_});
  });
  std::ranges::sort(handles, {}, &SeriesHandle::id);
  return handles;
}

bool Shard::RemoveIfHeadIsEmpty(const SeriesHandle& handle) {
  const MutexLock lock(mutex_);
  if (!table_.Holds(handle) || !table_[handle.slot].head.empty()) return false;
  Remove(handle.slot);
  return true;
}

SeriesHandle Shard::Restore(SeriesId id, std::string_view key) {
  const MutexLock lock(mutex_);
  if (const uint32_t earlier = table_.Find(key); earlier != kNoSlot) Remove(earlier);
  return Add(id, key);
}

SeriesHandle Shard::Add(SeriesId id, std::string_view key) {
  const MutexLock lock(index_mutex_);
  next_id_ = std::max(next_id_, id + 1);
  const uint32_t slot = table_.Add(id, key);
  index_.Add(slot, key);
  quota_.Add(key);
  return HandleOf(slot);
}

void Shard::Remove(uint32_t slot) {
  const MutexLock lock(index_mutex_);
  index_.Remove(slot, table_[slot].key());
  quota_.Remove(table_[slot].key());
  table_.Remove(slot);
}

SeriesId Shard::next_series_id() const {
  const MutexLock lock(mutex_);
  return next_id_;
}

void Shard::ReserveSeriesIdsBelow(SeriesId id) {
  const MutexLock lock(mutex_);
  const MutexLock index_lock(index_mutex_);
  next_id_ = std::max(next_id_, id);
}

std::shared_ptr<const SealedFiles> Shard::sealed() const {
  const MutexLock lock(mutex_);
  return sealed_;
}

std::shared_ptr<const Rollups> Shard::rollups() const {
  const MutexLock lock(mutex_);
  return rollups_;
}

void Shard::Publish(SealedFiles files, Rollups rollups) {
  // These are declared before the lock, so that the old files are freed outside it.
  std::shared_ptr<const SealedFiles> other_files = std::make_shared<SealedFiles>(std::move(files));
  std::shared_ptr<const Rollups> other_rollups = std::make_shared<Rollups>(std::move(rollups));
  const MutexLock lock(mutex_);
  for (const SealedFile& file : *other_files)
    newest_sealed_ = std::max(newest_sealed_, file.span.last);
  sealed_.swap(other_files);
  rollups_.swap(other_rollups);
}

void Shard::ForEachFile(absl::FunctionRef<void(int64_t, const SealedFile&)> visit) const {
  const std::shared_ptr<const SealedFiles> raw = sealed();
  for (const SealedFile& file : *raw) visit(kRawStep, file);
  const std::shared_ptr<const Rollups> tiers = rollups();
  for (const auto& [step, files] : tiers->files) {
    for (const SealedFile& file : files) visit(step, file);
  }
}

int64_t Shard::oldest_unsealed() const {
  const MutexLock lock(mutex_);
  return oldest_unsealed_;
}

void Shard::LowerOldestUnsealed(int64_t time) {
  const MutexLock lock(mutex_);
  oldest_unsealed_ = std::min(oldest_unsealed_, time);
}

int64_t Shard::TakeOldestUnsealed() {
  const MutexLock lock(mutex_);
  return std::exchange(oldest_unsealed_, kMaxTime);
}

}  // namespace silverback::storage
