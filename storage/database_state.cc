#include "silverback/storage/database_state.h"

#include "silverback/storage/maintenance/checkpoint_schedule.h"

namespace silverback::storage {

DatabaseState::DatabaseState(Options options, FileSystem& fs, const Clock& clock,
                             Maintenance& maintenance, DataFolder folder)
    : options(std::move(options)),
      fs(fs),
      clock(clock),
      maintenance(maintenance),
      folder(std::move(folder)),
      damage(fs, this->options.data_dir),
      retention_clock(fs, this->options.data_dir, clock),
      silence(shards, clock, maintenance.quota()) {
  for (uint32_t shard = 0; shard < this->folder.shard_count(); ++shard) {
    stores.push_back(std::make_unique<ShardStore>(shard, fs, this->folder.ShardPath(shard),
                                                  this->options.codec, maintenance.quota()));
    shards.push_back(&stores.back()->shard());
  }
}

void DatabaseState::SetPolicies(Policies policies) {
  const MutexLock lock(policies_mutex_);
  policies_ = std::make_shared<Policies>(std::move(policies));
}

std::shared_ptr<const Policies> DatabaseState::policies() const {
  const MutexLock lock(policies_mutex_);
  return policies_;
}

Retention DatabaseState::CurrentRetention() { return {policies(), retention_clock.Now()}; }

Retention DatabaseState::RoutineRetention() {
  const RetentionTime time = retention_clock.Now();
  return {policies(), time, CheckpointSchedule::Cutoff(time.wall_ms), /*expires_exactly=*/false};
}

void DatabaseState::RecordDamage(const DamageList& found) {
  if (!found.empty()) needs_repair = true;
  damage.Record(found, options.LatestTime(clock));
  // If this fails, the next checkpoint tries again and reports the failure.
  damage.Persist().IgnoreError();
}

Status DatabaseState::SalvageIfDamaged(ShardStore& store) {
  if (!store.HasDamage()) return OkStatus();
  return store.Salvage([&](const DamageList& found) { RecordDamage(found); });
}

uint64_t DatabaseState::HistogramGrowth() const {
  uint64_t bytes = 0;
  for (const Shard* shard : shards) bytes += shard->histogram_growth();
  return bytes;
}

void DatabaseState::AddTo(StorageStats& stats) const {
  for (const auto& store : stores) store->AddTo(stats);
  stats.log_bytes += log->total_bytes();
}

void DatabaseState::ListStores(std::vector<ShardStore*>& out) const {
  for (const auto& store : stores) out.push_back(store.get());
}

}  // namespace silverback::storage
