#include "silverback/storage/index/series_registry.h"

#include <absl/container/flat_hash_set.h>
#include <algorithm>

#include "silverback/storage/log/log_record.h"

namespace silverback::storage {

// A series that is about to become live.
struct SeriesRegistry::Newcomer {
  std::string_view key;
  Fingerprint fingerprint;
  IndexSnapshot::EndedSeries past{0, kNoTimes, 0};  // A new series has the id 0 until it gets one.
};

SeriesRegistry::SeriesRegistry(Shard& shard, SeriesQuota& quota)
    : shard_(shard), quota_(quota), live_(std::make_shared<LiveIndex>(shard.number())) {
  snapshot_.live = live_;
}

SeriesRegistry::~SeriesRegistry() {
  const IndexSnapshot index = snapshot();
  LabelSetReader reader(*index.live);
  for (Ordinal series = 0; series < index.live_end; ++series) {
    if (index.IsLive(series)) quota_.Remove(reader.MetricOf(series));
  }
  quota_.AddIndexBytes(-static_cast<int64_t>(index.live->memory_bytes()));
}

IndexSnapshot SeriesRegistry::snapshot() const {
  const MutexLock lock(snapshot_mutex_);
  IndexSnapshot index = snapshot_;
  index.live_end = index.live->size();
  return index;
}

// The parts that it replaces are freed outside the lock.
void SeriesRegistry::Publish(IndexSnapshot next) {
  returned_count_ = returned_.size();
  const MutexLock lock(snapshot_mutex_);
  std::swap(snapshot_, next);
}

StatusOr<SeriesHandle> SeriesRegistry::Find(std::string_view key, TimeRange range) const {
  const Fingerprint fingerprint = Fingerprint::Of(key);
  if (const SeriesHandle live = shard_.Find(fingerprint); !live.empty()) return live;

  // Under the lock, the series is not on its way between the table and the segments.
  IndexSnapshot index;
  {
    const MutexLock lock(mutex_);
    if (const SeriesHandle live = shard_.Find(fingerprint); !live.empty()) return live;
    index = snapshot();
  }
  SB_ASSIGN_OR_RETURN(const auto ended, index.FindEnded(key, range));
  return ended ? SeriesHandle{ended->id, kNoSlot, shard_.number()} : SeriesHandle();
}

std::vector<SeriesId> SeriesRegistry::returned() const {
  std::vector<SeriesId> ids;
  {
    const MutexLock lock(mutex_);
    for (const auto& [id, place] : returned_) ids.push_back(id);
  }
  std::ranges::sort(ids);
  return ids;
}

uint64_t SeriesRegistry::series_count() const {
  const IndexSnapshot index = snapshot();
  uint64_t in_segments = 0;
  for (const auto& file : *index.segments) in_segments += file->entry().series;
  return shard_.live_series() + in_segments -
         std::min(in_segments, returned_count_ + index.deleted->size());
}

size_t SeriesRegistry::memory_bytes() const {
  const IndexSnapshot index = snapshot();
  size_t bytes = index.live->memory_bytes();
  for (const auto& file : *index.segments) bytes += file->memory_bytes();
  return bytes;
}

StatusOr<bool> SeriesRegistry::Add(const AdmittedRuns& admitted, IfFull if_full, LogWriter& log) {
  // This is checked under the lock, so that the checkpoint that mends a failed log sees all that
  // the log has lost.
  SB_RETURN_IF_ERROR(log.status());
  SB_ASSIGN_OR_RETURN(std::vector<Newcomer> newcomers, Identify(admitted));

  bool is_passing = false;
  absl::flat_hash_map<Fingerprint, RefusalReason> refused;
  std::erase_if(newcomers, [&](const Newcomer& series) {
    std::optional<RefusalReason> refusal;
    if (admitted.new_series == NewSeries::kIfQuotaAllows) refusal = quota_.Check(series.key);
    if (refusal && if_full == IfFull::kRefuse && !is_passing) {
      is_passing = quota_.IsPassing(*refusal);
      // A shortage that has ended between the two calls must not pass for a lasting one.
      if (!is_passing) refusal = quota_.Check(series.key);
    }
    if (refusal) {
      refused.emplace(series.fingerprint, *refusal);
    } else {
      quota_.Add(LabelValue(series.key, kNameLabel));
    }
    return refusal.has_value();
  });
  std::vector<LoggedSeries> logged;
  logged.reserve(newcomers.size());
  for (Newcomer& series : newcomers) {
    if (series.past.id == 0) series.past.id = next_id_++;
    logged.push_back({series.past.id, series.key});
  }
  // The record must be in the log before any sample of its series.
  log.Append(SeriesRecords(shard_.number(), logged));
  MakeLive(newcomers);

  if (refused.empty() || if_full == IfFull::kLeave) return refused.empty();
  if (is_passing) {
    return Error(
        StatusCode::kUnavailable,
        "--memory-limit or a series limit leaves no room for new series just now; try again");
  }
  for (const uint32_t index : admitted.picked) {
    WriteBatch::Run& run = admitted.batch.runs[index];
    if (const auto found = refused.find(run.fingerprint); found != refused.end())
      admitted.batch.RefuseAll(run, found->second,
                               [&] { return quota_.Explain(found->second, run.key); });
  }
  return true;
}

// It leaves every run with its fingerprint, and with a handle only if its series is live.
StatusOr<std::vector<SeriesRegistry::Newcomer>> SeriesRegistry::Identify(
    const AdmittedRuns& admitted) const {
  const std::span<WriteBatch::Run> runs = admitted.batch.runs;
  for (const uint32_t index : admitted.picked) {
    runs[index].handle = {};
    if (!runs[index].is_hashed) runs[index].HashKey();
  }
  admitted.batch.has_new_handles = true;
  shard_.LookUp(runs, admitted.picked);

  const IndexSnapshot index = snapshot();
  std::vector<Newcomer> newcomers;
  absl::flat_hash_set<Fingerprint> seen;
  for (const uint32_t position : admitted.picked) {
    const WriteBatch::Run& run = runs[position];
    if (!run.handle.empty() || !seen.insert(run.fingerprint).second) continue;
    SB_ASSIGN_OR_RETURN(const auto ended, index.FindEnded(run.key));
    newcomers.push_back({run.key, run.fingerprint});
    if (ended) newcomers.back().past = *ended;
  }
  return newcomers;
}

std::vector<Shard::Addition> SeriesRegistry::MakeLive(std::span<const Newcomer> series) {
  std::vector<Shard::Addition> additions;
  additions.reserve(series.size());
  for (const Newcomer& one : series)
    additions.push_back({{one.past.id}, one.fingerprint, one.past.span});
  Insert(additions,
         [&](LiveIndex& index, size_t i) { index.Add(additions[i].handle, series[i].key); });

  for (size_t i = 0; i < series.size(); ++i) {
    if (series[i].past.file_number != 0)
      returned_[series[i].past.id] = {additions[i].handle.slot, series[i].past.file_number};
  }
  returned_count_ = returned_.size();
  return additions;
}

void SeriesRegistry::Insert(std::span<Shard::Addition> series,
                            absl::FunctionRef<void(LiveIndex&, size_t)> add_to_index) {
  if (series.empty()) return;
  shard_.AllocateSlots(series);
  const size_t bytes_before = live_->memory_bytes();
  for (size_t i = 0; i < series.size(); ++i) add_to_index(*live_, i);
  quota_.AddIndexBytes(static_cast<int64_t>(live_->memory_bytes() - bytes_before));
  ++version_;
  shard_.Add(series);
}

SeriesHandle SeriesRegistry::Renew(const SeriesHandle& series) const {
  const auto found = returned_.find(series.id);
  return found == returned_.end() ? series
                                  : SeriesHandle{series.id, found->second.slot, series.shard};
}

std::vector<SeriesId> SeriesRegistry::Drop(std::span<const SeriesHandle> series) {
  const MutexLock lock(mutex_);
  std::vector<SeriesHandle> live;
  std::vector<SeriesId> ended;
  for (const SeriesHandle& selected : series) {
    const SeriesHandle handle = Renew(selected);
    handle.slot == kNoSlot ? ended.push_back(handle.id) : live.push_back(handle);
  }
  const std::vector<bool> is_removed = shard_.RemoveIfHeadIsEmpty(live);
  std::vector<SeriesId> ids;
  for (size_t i = 0; i < live.size(); ++i) {
    if (is_removed[i]) ids.push_back(live[i].id);
  }

  Forget(ids, ended);
  ids.insert(ids.end(), ended.begin(), ended.end());
  std::ranges::sort(ids);
  return ids;
}

// The `live` series must have left the table.
void SeriesRegistry::Forget(std::span<const SeriesId> live, std::vector<SeriesId> ended) {
  if (live.empty() && ended.empty()) return;
  dropped_.insert(dropped_.end(), live.begin(), live.end());
  dropped_.insert(dropped_.end(), ended.begin(), ended.end());
  IndexSnapshot next = snapshot();
  MarkLeft(live, next);
  if (!live.empty()) ++version_;

  for (const SeriesId id : live) {
    if (returned_.erase(id) > 0) ended.push_back(id);
  }
  ended.insert(ended.end(), next.deleted->begin(), next.deleted->end());
  std::ranges::sort(ended);
  next.deleted = std::make_shared<std::vector<SeriesId>>(std::move(ended));
  Publish(std::move(next));
}

void SeriesRegistry::MarkLeft(std::span<const SeriesId> ids, IndexSnapshot& next) {
  if (ids.empty()) return;
  const absl::flat_hash_set<SeriesId> leaving(ids.begin(), ids.end());
  std::vector<bool> has_left = *next.has_left;
  has_left.resize(next.live_end);
  LabelSetReader reader(*next.live);
  for (Ordinal series = 0; series < next.live_end; ++series) {
    if (has_left[series] || !leaving.contains(next.live->HandleOf(series).id)) continue;
    has_left[series] = true;
    quota_.Remove(reader.MetricOf(series));
  }
  next.has_left = std::make_shared<std::vector<bool>>(std::move(has_left));
}

SeriesRegistry::CheckpointStart SeriesRegistry::StartCheckpoint() {
  const MutexLock lock(mutex_);
  CheckpointStart start{snapshot(), next_id_, {}, version_};
  for (const auto& [id, place] : returned_) start.returned.push_back({id, place.file_number});
  return start;
}

std::vector<SeriesId> SeriesRegistry::dropped() const {
  const MutexLock lock(mutex_);
  std::vector<SeriesId> ids = dropped_;
  std::ranges::sort(ids);
  return ids;
}

void SeriesRegistry::FinishCheckpoint(const CheckpointStart& start, SegmentFiles segments,
                                      std::span<const SeriesHandle> ended) {
  {
    const MutexLock lock(mutex_);
    for (const SeriesToRemove& series : start.returned) returned_.erase(series.id);
    returned_.rehash(0);
    dropped_ = std::vector<SeriesId>();

    const std::vector<bool> is_removed = shard_.RemoveIfHeadIsEmpty(ended);
    std::vector<SeriesId> ids;
    for (size_t i = 0; i < ended.size(); ++i) {
      if (is_removed[i]) {
        ids.push_back(ended[i].id);
      } else {
        returned_[ended[i].id] = {ended[i].slot, 0};
        ++version_;
      }
    }

    IndexSnapshot next = snapshot();
    MarkLeft(ids, next);
    next.segments = std::make_shared<SegmentFiles>(std::move(segments));
    next.deleted = std::make_shared<std::vector<SeriesId>>();
    Publish(std::move(next));
  }
  RebuildIfSparse();
}

// Series may be created during most of the copy, which then catches up under the lock.
void SeriesRegistry::RebuildIfSparse() {
  IndexSnapshot next = snapshot();
  const size_t left = std::ranges::count(*next.has_left, true);
  if (left == 0 || left < next.live_end / 4) return;

  const std::shared_ptr<const LiveIndex> sparse = next.live;
  const auto dense = std::make_shared<LiveIndex>(shard_.number());
  LabelSetReader reader(*sparse);
  Symbols known;
  const auto copy = [&](Ordinal series) {
    dense->Copy(sparse->HandleOf(series), *sparse, reader.SymbolsOf(series), known);
  };
  for (Ordinal series = 0; series < next.live_end; ++series) {
    if (next.IsLive(series)) copy(series);
  }

  const MutexLock lock(mutex_);
  for (Ordinal series = next.live_end; series < sparse->size(); ++series) copy(series);
  quota_.AddIndexBytes(static_cast<int64_t>(dense->memory_bytes() - sparse->memory_bytes()));
  next.live = live_ = dense;
  next.has_left = std::make_shared<std::vector<bool>>();
  Publish(std::move(next));
}

void SeriesRegistry::ReplaceSegments(SegmentFiles segments,
                                     std::span<const SeriesToRemove> removed) {
  const MutexLock lock(mutex_);
  for (const SeriesToRemove& series : removed) returned_.erase(series.id);
  IndexSnapshot next = snapshot();
  next.segments = std::make_shared<SegmentFiles>(std::move(segments));
  Publish(std::move(next));
}

std::vector<SeriesHandle> SeriesRegistry::RestoreAll(const Segment& series, int64_t sealed_since) {
  std::vector<Shard::Addition> additions(series.size());
  std::vector<std::string_view> metrics(series.size());
  LabelSetReader reader(series);
  for (Ordinal i = 0; i < series.size(); ++i) {
    additions[i] = {{series.IdOf(i)},
                    Fingerprint::Of(reader.KeyOf(i)),
                    Hull(series.SpanOf(i), {kMaxTime, sealed_since})};
    metrics[i] = reader.MetricOf(i);
  }

  const MutexLock lock(mutex_);
  quota_.Add(metrics);
  Symbols known;
  Insert(additions, [&](LiveIndex& index, size_t i) {
    index.Copy(additions[i].handle, series, reader.SymbolsOf(i), known);
  });
  std::vector<SeriesHandle> handles(series.size());
  std::ranges::transform(additions, handles.begin(), &Shard::Addition::handle);
  return handles;
}

SeriesHandle SeriesRegistry::Restore(SeriesId id, std::string_view key, TimeRange sealed_span,
                                     uint64_t file_number) {
  const Newcomer series{key, Fingerprint::Of(key), {id, sealed_span, file_number}};
  const MutexLock lock(mutex_);
  if (const SeriesHandle earlier = shard_.Find(series.fingerprint); !earlier.empty()) {
    shard_.Remove(earlier);
    superseded_.push_back(earlier.id);
  }
  next_id_ = std::max(next_id_, id + 1);
  quota_.Add(LabelValue(key, kNameLabel));
  return MakeLive({&series, 1})[0].handle;
}

void SeriesRegistry::FinishRestoring() {
  const MutexLock lock(mutex_);
  Forget(std::exchange(superseded_, {}), {});
}

void SeriesRegistry::ReserveIdsBelow(SeriesId id) {
  const MutexLock lock(mutex_);
  next_id_ = std::max(next_id_, id);
}

}  // namespace silverback::storage
