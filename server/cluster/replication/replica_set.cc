#include "silverback/server/cluster/replication/replica_set.h"

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"

namespace silverback::server::cluster {

ReplicaSet::ReplicaSet(storage::Options options, const Clock& clock, NodeFolder& folder,
                       Membership& membership)
    : options_(std::move(options)),
      clock_(clock),
      folder_(folder),
      membership_(membership),
      maintenance_(options_),
      context_(maintenance_.quota()),
      retention_clock_(storage::PosixFileSystem(), folder.path(), clock) {
  // The policies may have changed while the node was down, so nothing expires until it has them.
  maintenance_.set_compacts(false);
}

Status ReplicaSet::Open() {
  // Damage to the clock's file does not matter, because the file is soon rewritten.
  storage::DamageList ignored;
  SB_RETURN_IF_ERROR(retention_clock_.Load(ignored));
  SB_ASSIGN_OR_RETURN(const std::vector<ReplicaFolder> found, ListReplicas(folder_.path()));
  std::vector<ReplicaFolder> newest;
  for (const ReplicaFolder& replica_folder : found) {
    if (!newest.empty() && newest.back().shard == replica_folder.shard) {
      folder_.Dispose(newest.back(), Disposal::kSetAside);
      newest.pop_back();
    }
    newest.push_back(replica_folder);
  }
  SB_RETURN_IF_ERROR(maintenance_.ParallelFor(newest.size(), CoreCount(),
                                              [&](size_t i) { return Recover(newest[i]); }));
  maintenance_.Start();
  housekeeping_thread_ = RunPeriodically(Milliseconds(5000), [this] {
    retention_clock_.SaveIfDue();
    folder_.RemoveExpired();
  });
  return OkStatus();
}

// A replica that is too damaged to open is set aside, and the reconciler copies it from another
// node.
Status ReplicaSet::Recover(const ReplicaFolder& replica_folder) {
  StatusOr<std::unique_ptr<storage::Database>> database = OpenDatabase(replica_folder.path);
  if (database.ok() && (*database)->position().epoch == 0)
    database = Corrupt("{} has no position", replica_folder.path);
  if (absl::IsDataLoss(database.status()) || absl::IsNotFound(database.status())) {
    Log(Severity::kError, "cannot open the copy of shard {}: {}", replica_folder.shard,
        MessageOf(database.status()));
    folder_.Dispose(replica_folder, Disposal::kSetAside);
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(database.status());
  Register(replica_folder, *std::move(database), /*is_new=*/false, Disposal::kKeep);
  return OkStatus();
}

StatusOr<std::unique_ptr<storage::Database>> ReplicaSet::OpenDatabase(const std::string& path) {
  storage::Options options = options_;
  options.data_dir = path;
  options.shard_count = 1;
  options.policies = *policies();

  return storage::Database::Open(std::move(options), storage::PosixFileSystem(), clock_,
                                 maintenance_);
}

// Followers stop before the maintenance, as one may be waiting for a checkpoint to make room.
void ReplicaSet::StopFollowers() {
  std::vector<std::unique_ptr<Follower>> followers;
  {
    const MutexLock lock(mutex_);
    for (auto& [shard, slot] : slots_) {
      if (!slot.follower) continue;
      slot.follower->RequestStop();
      followers.push_back(std::move(slot.follower));
    }
  }
  followers.clear();
}

Status ReplicaSet::Close() {
  StopFollowers();
  housekeeping_thread_ = {};
  return maintenance_.Close();
}

ReplicaSet::Ptr ReplicaSet::Find(uint32_t shard) const {
  const MutexLock lock(mutex_);
  const auto found = slots_.find(shard);
  return found == slots_.end() ? nullptr : found->second.replica;
}

std::vector<ReplicaSet::Ptr> ReplicaSet::All() const {
  const MutexLock lock(mutex_);
  std::vector<Ptr> replicas;
  replicas.reserve(slots_.size());
  for (const auto& [shard, slot] : slots_) replicas.push_back(slot.replica);
  return replicas;
}

void ReplicaSet::Report(wire::Member& record) const {
  record.set_config_version(context_.config_version);
  record.set_is_full(maintenance_.quota().IsFull());
  record.set_live_series(maintenance_.quota().count());
  for (const Ptr& replica : All()) *record.add_replica_reports() = replica->Report();
  const MutexLock lock(mutex_);
  for (const auto& [shard, error] : acquire_errors_) {
    if (std::ranges::count(record.replica_reports(), shard, &ReplicaReport::shard) > 0) continue;
    ReplicaReport& report = *record.add_replica_reports();
    report.set_shard(shard);
    report.set_state(v1::ShardCopy::STATE_COPYING);
    report.set_problem(error);
  }
}

Status ReplicaSet::AddEmpty(uint32_t shard, uint64_t epoch, Disposal disposal) {
  SB_ASSIGN_OR_RETURN(const std::string scratch, folder_.MakeScratch());
  Status status = [&] {
    SB_ASSIGN_OR_RETURN(const std::unique_ptr<storage::Database> database, OpenDatabase(scratch));
    SB_RETURN_IF_ERROR(database->Advance({epoch, 0, 0}));
    return database->SyncLog();
  }();
  if (status.ok()) status = Add(shard, scratch, disposal, /*must_be_intact=*/true);
  RemoveTree(scratch);
  return status;
}

Status ReplicaSet::Add(uint32_t shard, const std::string& scratch, Disposal disposal,
                       bool must_be_intact) {
  SB_ASSIGN_OR_RETURN(const ReplicaFolder replica_folder, folder_.Install(scratch, shard));
  StatusOr<std::unique_ptr<storage::Database>> database = OpenDatabase(replica_folder.path);
  if (database.ok() && must_be_intact && !(*database)->damage().losses().empty())
    database = Corrupt("the copy that came is damaged too");
  if (!database.ok()) {
    folder_.Dispose(replica_folder, Disposal::kRemove);
    return database.status();
  }
  Register(replica_folder, *std::move(database), /*is_new=*/true, disposal);
  return OkStatus();
}

void ReplicaSet::Register(const ReplicaFolder& replica_folder,
                          std::unique_ptr<storage::Database> database, bool is_new,
                          Disposal disposal) {
  Slot other{std::make_shared<Replica>(folder_, replica_folder, std::move(database), is_new),
             nullptr};
  other.follower = std::make_unique<Follower>(other.replica, membership_, context_);
  {
    const MutexLock lock(mutex_);
    other.replica->database().SetPolicies(*policies_);
    // The pointer shares ownership of the replica, whose folder stays while a job works in it.
    maintenance_.Add({other.replica, &other.replica->database()});
    std::swap(slots_[replica_folder.shard], other);
    acquire_errors_.erase(replica_folder.shard);
  }
  if (other.replica) Retire(*other.replica, disposal);
  membership_.RequestHeartbeat();
}

void ReplicaSet::Drop(uint32_t shard, Disposal disposal) {
  const auto dropped = [&] {
    const MutexLock lock(mutex_);
    return slots_.extract(shard);
  }();
  if (dropped) Retire(*dropped.mapped().replica, disposal);
  membership_.RequestHeartbeat();
}

void ReplicaSet::Retire(Replica& replica, Disposal disposal) {
  replica.set_disposal(disposal);
  maintenance_.Remove(replica.database());
}

void ReplicaSet::SetAcquireError(uint32_t shard, std::string_view error) {
  const MutexLock lock(mutex_);
  acquire_errors_.erase(shard);
  if (!error.empty()) acquire_errors_[shard] = Printable(error);
}

void ReplicaSet::SetPolicies(storage::Policies policies) {
  const MutexLock lock(mutex_);
  policies_ = std::make_shared<storage::Policies>(std::move(policies));
  for (const auto& [shard, slot] : slots_) slot.replica->database().SetPolicies(*policies_);
}

void ReplicaSet::SetConfigVersion(uint64_t version) {
  maintenance_.set_compacts(version > 0);
  if (context_.config_version.exchange(version) != version) membership_.RequestHeartbeat();
}

std::shared_ptr<const storage::Policies> ReplicaSet::policies() const {
  const MutexLock lock(mutex_);
  return policies_;
}

}  // namespace silverback::server::cluster
