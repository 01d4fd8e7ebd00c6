#include "silverback/storage/memory/shard.h"

#include <algorithm>

#include "silverback/storage/log/log_record.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

// How many series a walk handles before it lets others have the lock.
constexpr size_t kSeriesPerLock = 256;

}  // namespace

SeriesHandle Shard::Find(const Fingerprint& fingerprint) const {
  const MutexLock lock(mutex_);
  const uint32_t slot = table_.Find(fingerprint);
  return slot == kNoSlot ? SeriesHandle() : HandleOf(slot);
}

// The tombstones may be many, so they are copied, and the old ones freed, outside the lock.
Status Shard::Delete(std::span<const SeriesHandle> series, TimeRange range, LogWriter* log) {
  std::vector<SeriesId> ids(series.size());
  std::ranges::transform(series, ids.begin(), &SeriesHandle::id);
  Tombstones deleted;
  Rollups tiers = *rollups();
  for (const SeriesId id : ids) {
    deleted[id] = {range};
    if (tiers.RetentionStateOf(id) != nullptr) tiers.deleted[id].push_back(range);
  }
  SealedFiles files = *sealed();
  AddTombstones(deleted, files);
  std::shared_ptr<const SealedFiles> other_files = std::make_shared<SealedFiles>(std::move(files));
  std::shared_ptr<const Rollups> other_rollups = std::make_shared<Rollups>(std::move(tiers));

  const MutexLock lock(mutex_);
  if (log != nullptr) SB_RETURN_IF_ERROR(log->status());
  for (const SeriesHandle& handle : series) {
    if (table_.Holds(handle)) table_[handle.slot].head.Delete(range);
  }
  sealed_.swap(other_files);
  rollups_.swap(other_rollups);
  if (log != nullptr) log->Append(DeletionRecord(number_, ids, range));
  return OkStatus();
}

std::vector<bool> Shard::MayHaveData(std::span<const SeriesHandle> series, TimeRange range) const {
  std::vector<bool> found(series.size());
  const MutexLock lock(mutex_);
  for (size_t i = 0; i < series.size(); ++i) {
    if (i + kPrefetchDepth < series.size()) table_.PrefetchSeries(series[i + kPrefetchDepth].slot);
    const uint32_t slot = series[i].slot;
    found[i] = !table_.Holds(series[i]) || table_[slot].head.Overlaps(range) ||
               table_.sealed_span(slot).Overlaps(range);
  }
  return found;
}

SeriesSnapshot Shard::Snapshot(const SeriesHandle& handle, TimeRange range) const {
  const MutexLock lock(mutex_);
  if (handle.empty()) return {};
  table_.PrefetchSeries(handle.slot + 2);  // Readers tend to go through neighbours.
  SeriesSnapshot snapshot{handle.id, sealed_, {}};
  snapshot.retention_state = rollups_->RetentionStateOf(handle.id);
  if (snapshot.retention_state != nullptr) {
    snapshot.rollups = rollups_;
    if (!snapshot.retention_state->tiers.empty()) range = {};
  }
  if (table_.Holds(handle)) table_[handle.slot].head.Snapshot(range, snapshot.head);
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
    if (step == kRawStep) stats.sealed_samples -= file.deleted_samples.value_or(0);
  });

  stats.index_memory += rollups()->retention_states->memory_bytes();
  const MutexLock lock(mutex_);
  stats.live_series += table_.size();
  stats.index_memory += table_.memory_bytes();
}

size_t Shard::live_series() const {
  const MutexLock lock(mutex_);
  return table_.size();
}

void Shard::AllocateSlots(std::span<Addition> series) {
  const MutexLock lock(mutex_);
  for (Addition& one : series) one.handle = {one.handle.id, table_.Allocate(), number_};
}

void Shard::Add(std::span<const Addition> series) {
  const MutexLock lock(mutex_);
  for (const auto& [handle, fingerprint, sealed_span] : series) {
    table_.Fill(handle.slot, handle.id, fingerprint, sealed_span);
    table_[handle.slot].written_in = period_;
  }
  series_in_period_ += series.size();
}

std::vector<bool> Shard::RemoveIfHeadIsEmpty(std::span<const SeriesHandle> series) {
  std::vector<bool> removed(series.size());
  VisitSeries(series, [&](size_t i, Series& one, TimeRange&) {
    mutex_.AssumeHeld();
    removed[i] = one.head.empty();
    if (removed[i]) table_.Remove(series[i].slot);
  });
  const MutexLock lock(mutex_);
  table_.Shrink();
  return removed;
}

void Shard::Remove(const SeriesHandle& series) {
  const MutexLock lock(mutex_);
  table_.Remove(series.slot);
}

void Shard::VisitSeries(std::span<const SeriesHandle> series,
                        absl::FunctionRef<void(size_t, Series&, TimeRange&)> visit) {
  for (size_t i = 0; i < series.size();) {
    const MutexLock lock(mutex_);
    for (const size_t end = std::min(i + kSeriesPerLock, series.size()); i < end; ++i) {
      if (i + kPrefetchDepth < series.size())
        table_.PrefetchSeries(series[i + kPrefetchDepth].slot);
      if (table_.Holds(series[i]))
        visit(i, table_[series[i].slot], table_.sealed_span(series[i].slot));
    }
  }
}

void Shard::ForEachSeries(absl::FunctionRef<void(uint32_t, const Series&)> visit) const {
  for (uint32_t slot = 0;;) {
    const MutexLock lock(mutex_);
    for (size_t i = 0; i < kSeriesPerLock; ++i, ++slot) {
      if (slot >= table_.slot_count()) return;
      if (table_.IdIn(slot) != 0) visit(slot, table_[slot]);
    }
  }
}

std::vector<Shard::HeadCopy> Shard::CopyHeads(std::span<const SeriesHandle> series,
                                              int64_t sealed_until, Silence silence) {
  std::vector<HeadCopy> copies(series.size());
  VisitSeries(series, [&](size_t i, Series& one, TimeRange& sealed_span) {
    mutex_.AssumeHeld();
    HeadCopy& copy = copies[i];
    copy.is_silent = IsSilent(series[i].slot, silence);
    one.head.CloseUpTo(copy.is_silent ? kMaxTime : sealed_until);
    copy.closed.assign(one.head.closed().begin(), one.head.closed().end());
    copy.open = one.head.CopyOpen();

    copy.span = copy.open ? Hull(sealed_span, copy.open->block().times.span) : sealed_span;
    for (const OwnedBlock::Ptr& owned : copy.closed)
      copy.span = Hull(copy.span, owned->block().times.span);
    copy.starts_earlier = copy.span.first < sealed_span.first;
    sealed_span = copy.span;
  });
  return copies;
}

size_t Shard::EndPeriodIfDue(int64_t steady_ms) {
  constexpr int64_t kPeriodMs = 5 * kMinuteMs;
  constexpr size_t kRunsPerSeries = 4;
  constexpr size_t kMinRuns = 10'000;
  const MutexLock lock(mutex_);
  if (!period_began_) period_began_ = steady_ms;
  const int64_t periods = (steady_ms - *period_began_) / kPeriodMs;
  if (periods == 0 && runs_in_period_ < std::max(kRunsPerSeries * table_.size(), kMinRuns))
    return 0;

  const size_t written = periods > 1 ? 0 : std::min(series_in_period_, table_.size());
  period_ += periods > 1 ? 2 : 1;
  period_began_ = steady_ms;
  runs_in_period_ = series_in_period_ = 0;
  return table_.size() - written;
}

bool Shard::IsSilent(uint32_t slot, Silence silence) const {
  const Series& series = table_[slot];
  const std::optional<int64_t> since =
      period_ - series.written_in > 1 ? silence.since : silence.since_if_written;
  return since && std::max(series.head.newest(), table_.sealed_span(slot).last) <= *since;
}

size_t Shard::CountSilent(Silence silence) const {
  size_t count = 0;
  ForEachSeries([&](uint32_t slot, const Series&) {
    mutex_.AssumeHeld();
    count += IsSilent(slot, silence) ? 1 : 0;
  });
  return count;
}

void Shard::BeginRetention(const Retention& retention) {
  const MutexLock lock(mutex_);
  applying_ = retention;
  applying_horizon_ = retention.Horizon();
}

void Shard::EndRetention(bool is_uncertain) {
  const MutexLock lock(mutex_);
  uncertain_horizon_ = is_uncertain ? std::max(uncertain_horizon_, applying_horizon_) : kMinTime;
  applying_horizon_ = kMinTime;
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
  const auto mark_newest = [](SealedFiles& list) {
    int64_t newest = kMinTime;
    for (SealedFile& file : list) newest = file.newest_so_far = std::max(newest, file.span.last);
    return newest;
  };
  const int64_t newest = mark_newest(files);
  for (auto& [step, list] : rollups.files) mark_newest(list);
  int64_t horizon = kMinTime;
  rollups.retention_states->ForEachGroup([&](const RetentionGroup& group) {
    if (group.state) horizon = std::max(horizon, group.state->sourceless_until());
  });

  // These are declared before the lock, so that the old files are freed outside it.
  std::shared_ptr<const SealedFiles> other_files = std::make_shared<SealedFiles>(std::move(files));
  std::shared_ptr<const Rollups> other_rollups = std::make_shared<Rollups>(std::move(rollups));
  const MutexLock lock(mutex_);
  newest_sealed_ = std::max(newest_sealed_, newest);
  stored_horizon_ = horizon;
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
