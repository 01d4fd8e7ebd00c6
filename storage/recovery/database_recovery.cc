// How a Database comes back from its folder.
#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/base/parallel.h"
#include "silverback/storage/database.h"
#include "silverback/storage/log/log_reader.h"

namespace silverback::storage {

Status Database::Recover(Damages found) {
  SB_RETURN_IF_ERROR(retention_clock_.Load(found));
  SB_RETURN_IF_ERROR(ledger_.Load(found));
  SetPolicies(options_.policies);
  Recoveries recoveries(shard_count());
  SB_RETURN_IF_ERROR(LoadShards(recoveries, found));
  NoteDamage(found);

  uint64_t first_segment = UINT64_MAX;
  uint64_t next_segment = 0;
  for (const std::optional<ShardRecovery>& recovery : recoveries) {
    first_segment = std::min(first_segment, recovery->first_log_segment());
    next_segment = std::max(next_segment, recovery->first_log_segment());
  }
  SB_ASSIGN_OR_RETURN(SegmentSizes segments, ReplayLog(first_segment, recoveries));
  if (!segments.empty()) next_segment = std::max(next_segment, segments.rbegin()->first + 1);
  position_ = recoveries[0]->position();
  recoveries.clear();

  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), CoreCount(),
                                 [&](size_t shard) { return stores_[shard]->Tidy(); }));
  log_ = std::make_unique<LogWriter>(fs_, folder_.LogPath(), std::move(segments), next_segment);
  SB_RETURN_IF_ERROR(log_->RemoveSegmentsBefore(first_segment));
  retention_clock_.SaveIfDue();
  // Reads need no room on the disk, so neither of these keeps the server from starting.
  if (const Status opened = log_->Open(); !opened.ok()) {
    Log(Severity::kError, "{}; refusing writes until the disk works again", MessageOf(opened));
  }
  if (needs_repair_) MaintainAndReport();
  return OkStatus();
}

// The series of all shards come first, as only they must be in RAM.
Status Database::LoadShards(Recoveries& recoveries, Damages& found) {
  std::vector<Damages> by_shard(shard_count());
  const size_t threads = governor_.CapThreads(CoreCount());
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), threads, [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(recoveries[shard], stores_[shard]->LoadSeries(by_shard[shard]));
    return OkStatus();
  }));
  const uint64_t room = governor_.RoomForSealed() / shard_count();
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), threads, [&](size_t shard) {
    const Status loaded = recoveries[shard]->LoadBlocks(room, by_shard[shard]);
    if (threads == 1) RelieveMemory();
    return loaded;
  }));
  for (const Damages& more : by_shard) found.insert(found.end(), more.begin(), more.end());
  return OkStatus();
}

StatusOr<SegmentSizes> Database::ReplayLog(uint64_t first_segment, Recoveries& recoveries) {
  SB_ASSIGN_OR_RETURN(SegmentSizes segments, ListLogSegments(fs_, folder_.LogPath()));
  uint64_t unsealed_bytes = 0;
  SB_RETURN_IF_ERROR(ReadLog(fs_, folder_.LogPath(), first_segment, [&](const LogSegment& segment) {
    NoteDamage(segment.damages);
    SB_RETURN_IF_ERROR(WithContext(ReplaySegment(segment, recoveries), segment.path));
    segments[segment.number] = segment.size;
    RelieveMemory();
    if (segment.is_newest) {
      // Until its loss is on record, only this file tells that one before it is missing.
      if (segment.size == 0 && !segment.damages.empty()) SB_RETURN_IF_ERROR(ledger_.Persist());
      if (segment.size == 0) segments.erase(segment.number);
      return segment.Trim(fs_);
    }
    // The log may have been written under a higher limit.
    unsealed_bytes += segment.size;
    if (!governor_.MustHoldWriters(unsealed_bytes)) return OkStatus();
    unsealed_bytes = 0;
    if (const Status sealed = SealReplayed(segment.number, recoveries); !sealed.ok())
      Log(Severity::kError, "cannot seal, so the rest of the log may pass the memory limit: {}",
          MessageOf(sealed));
    return OkStatus();
  }));
  return segments;
}

Status Database::SealReplayed(uint64_t segment, const Recoveries& recoveries) {
  SB_RETURN_IF_ERROR(ledger_.Persist());
  Retention retention = RoutineRetention();
  retention.sealed_until = kMaxTime;
  retention.is_hurried = true;
  for (uint32_t shard = 0; shard < shard_count(); ++shard) {
    if (segment < recoveries[shard]->first_log_segment()) continue;
    SB_RETURN_IF_ERROR(stores_[shard]->Tidy());
    SB_RETURN_IF_ERROR(
        stores_[shard]->Checkpoint(segment + 1, recoveries[shard]->position(), retention).status());
    RelieveMemory();
  }
  return OkStatus();
}

Status Database::ReplaySegment(const LogSegment& segment, Recoveries& recoveries) {
  std::vector<std::vector<const LogRecord*>> by_shard(recoveries.size());
  for (const LogRecord& record : segment.records) {
    if (record.shard >= by_shard.size()) return Corrupt("there is no shard {}", record.shard);
    by_shard[record.shard].push_back(&record);
    if (record.kind == FrameKind::kLogDeletion) has_deletions_ = true;
  }
  return ParallelFor(recoveries.size(), CoreCount(), [&](size_t shard) {
    ShardRecovery& recovery = *recoveries[shard];
    if (segment.number < recovery.first_log_segment()) return OkStatus();
    for (const LogRecord* record : by_shard[shard]) SB_RETURN_IF_ERROR(recovery.Apply(*record));
    return OkStatus();
  });
}

void Database::NoteDamage(const Damages& found) {
  needs_repair_ |= !found.empty();
  ledger_.Note(found, LatestTime());
  // The next checkpoint tries again, and reports a failure.
  ledger_.Persist().IgnoreError();
}

}  // namespace silverback::storage
