#include "silverback/storage/recovery/database_recovery.h"

#include <algorithm>
#include <optional>

#include "silverback/base/logging.h"
#include "silverback/storage/log/log_reader.h"

namespace silverback::storage {
namespace {

class DatabaseRecovery {
 public:
  explicit DatabaseRecovery(DatabaseState& state)
      : state_(state), maintenance_(state.maintenance), shards_(state.stores.size()) {}

  Status Recover(DamageList found) {
    SB_RETURN_IF_ERROR(state_.retention_clock.Load(found));
    SB_RETURN_IF_ERROR(state_.damage.Load(found));
    state_.SetPolicies(state_.options.policies);
    SB_RETURN_IF_ERROR(LoadShards(found));
    state_.RecordDamage(found);

    uint64_t first_segment = UINT64_MAX;
    uint64_t next_segment = 0;
    for (const std::optional<ShardRecovery>& shard : shards_) {
      first_segment = std::min(first_segment, shard->first_log_segment());
      next_segment = std::max(next_segment, shard->first_log_segment());
    }
    SB_ASSIGN_OR_RETURN(SegmentSizes segments, ReplayLog(first_segment));
    if (!segments.empty()) next_segment = std::max(next_segment, segments.rbegin()->first + 1);
    // The replay has synced the log that it read.
    state_.position.Restore(shards_[0]->position());
    SB_RETURN_IF_ERROR(FinishShards());
    shards_.clear();

    SB_RETURN_IF_ERROR(maintenance_.executor().ParallelFor(
        state_.stores.size(), CoreCount(),
        [&](size_t i) { return state_.stores[i]->RemoveLeftovers(); }));
    state_.log = std::make_unique<LogWriter>(state_.fs, state_.folder.LogPath(),
                                             std::move(segments), next_segment);
    SB_RETURN_IF_ERROR(state_.log->RemoveSegmentsBefore(first_segment));
    state_.retention_clock.SaveIfDue();
    state_.silence.Update();
    // Reads need no room on the disk, so a log that cannot be opened does not stop the server.
    if (const Status opened = state_.log->Open(); !opened.ok())
      Log(Severity::kError, "{}; refusing writes until the disk works again", MessageOf(opened));
    return OkStatus();
  }

 private:
  // The live series of all shards come first, as only they must be in RAM.
  Status LoadShards(DamageList& found) {
    std::vector<DamageList> by_shard(shards_.size());
    SB_RETURN_IF_ERROR(maintenance_.ParallelFor(shards_.size(), CoreCount(), [&](size_t i) {
      SB_ASSIGN_OR_RETURN(shards_[i], state_.stores[i]->LoadSeries(by_shard[i]));
      return OkStatus();
    }));
    const uint64_t room = maintenance_.governor().RoomForSealed() / shards_.size();
    const bool is_serial = maintenance_.governor().CapThreads(CoreCount()) == 1;
    SB_RETURN_IF_ERROR(maintenance_.ParallelFor(shards_.size(), CoreCount(), [&](size_t i) {
      Status loaded = shards_[i]->LoadBlocks(room, by_shard[i]);
      if (is_serial) EnforceMemoryLimit();
      return loaded;
    }));
    for (const DamageList& more : by_shard) found.insert(found.end(), more.begin(), more.end());
    return OkStatus();
  }

  // Returns the segments that are on the disk afterwards.
  StatusOr<SegmentSizes> ReplayLog(uint64_t first_segment) {
    const std::string folder = state_.folder.LogPath();
    SB_ASSIGN_OR_RETURN(SegmentSizes segments, ListLogSegments(state_.fs, folder));
    uint64_t unsealed_bytes = 0;
    SB_RETURN_IF_ERROR(ReadLog(state_.fs, folder, first_segment, [&](const LogSegment& segment) {
      state_.RecordDamage(segment.damages);
      SB_RETURN_IF_ERROR(WithContext(ReplaySegment(segment), segment.path));
      segments[segment.number] = segment.size;
      EnforceMemoryLimit();
      if (segment.is_newest) {
        // Trim removes an empty segment. Until the loss is on record, only that file shows that a
        // segment before it is missing.
        if (segment.size == 0 && !segment.damages.empty())
          SB_RETURN_IF_ERROR(state_.damage.Persist());
        if (segment.size == 0) segments.erase(segment.number);
        return segment.Trim(state_.fs);
      }
      // The log may have been written under a higher memory limit than today's.
      unsealed_bytes += segment.size;
      if (!maintenance_.governor().MustStallWrites(unsealed_bytes + state_.HistogramGrowth()))
        return OkStatus();
      unsealed_bytes = 0;
      if (const Status sealed = SealReplayed(segment.number); !sealed.ok())
        Log(Severity::kError, "cannot seal, so the rest of the log may pass the memory limit: {}",
            MessageOf(sealed));
      return OkStatus();
    }));
    return segments;
  }

  Status ReplaySegment(const LogSegment& segment) {
    std::vector<std::vector<const LogRecord*>> by_shard(shards_.size());
    for (const LogRecord& record : segment.records) {
      if (record.shard >= by_shard.size()) return Corrupt("there is no shard {}", record.shard);
      by_shard[record.shard].push_back(&record);
      if (record.kind == FrameKind::kLogDeletion) state_.has_deletions = true;
    }
    return maintenance_.executor().ParallelFor(shards_.size(), CoreCount(), [&](size_t i) {
      if (segment.number < shards_[i]->first_log_segment()) return OkStatus();
      for (const LogRecord* record : by_shard[i]) SB_RETURN_IF_ERROR(shards_[i]->Apply(*record));
      return OkStatus();
    });
  }

  Status FinishShards() {
    for (size_t i = 0; i < shards_.size(); ++i) {
      SB_ASSIGN_OR_RETURN(const std::vector<SeriesHandle> deleted_from, shards_[i]->Finish());
      state_.stores[i]->FinishDeletion(deleted_from);
      SB_RETURN_IF_ERROR(state_.SalvageIfDamaged(*state_.stores[i]));
    }
    return OkStatus();
  }

  // Checkpoints everything that the log holds up to the end of `segment`.
  Status SealReplayed(uint64_t segment) {
    for (size_t i = 0; i < shards_.size(); ++i) {
      shards_[i]->PrepareCheckpoint();
      SB_RETURN_IF_ERROR(state_.SalvageIfDamaged(*state_.stores[i]));
    }
    SB_RETURN_IF_ERROR(state_.damage.Persist());
    const Silence silence = state_.silence.Rule();
    Retention retention = state_.RoutineRetention();
    retention.sealed_until = kMaxTime;
    retention.seals_only = true;
    for (size_t i = 0; i < shards_.size(); ++i) {
      if (segment < shards_[i]->first_log_segment()) continue;
      ShardStore& store = *state_.stores[i];
      SB_RETURN_IF_ERROR(store.RemoveLeftovers());
      const CheckpointRequest request{.log_segment = segment + 1,
                                      .position = shards_[i]->position(),
                                      .retention = retention,
                                      .silence = silence,
                                      .max_file_bytes = maintenance_.governor().MaxMergedBytes(),
                                      .is_in_replay = true};
      SB_RETURN_IF_ERROR(store.Checkpoint(request).status());
      shards_[i]->RefreshSlots();
      EnforceMemoryLimit();
    }
    return OkStatus();
  }

  // The background jobs do not know this database yet.
  void EnforceMemoryLimit() {
    std::vector<ShardStore*> stores;
    state_.ListStores(stores);
    maintenance_.governor().EnforceLimit(stores);
  }

  DatabaseState& state_;
  Maintenance& maintenance_;
  std::vector<std::optional<ShardRecovery>> shards_;
};

}  // namespace

Status RecoverDatabase(DatabaseState& state, DamageList found) {
  return DatabaseRecovery(state).Recover(std::move(found));
}

}  // namespace silverback::storage
