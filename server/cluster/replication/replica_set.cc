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
  // Its file is written anew in any case.
  storage::DamageList ignored;
  SB_RETURN_IF_ERROR(retention_clock_.Load(ignored));
  SB_ASSIGN_OR_RETURN(const std::vector<CopyFolder> found, ListCopies(folder_.path()));
  std::vector<CopyFolder> newest;
  for (const CopyFolder& copy : found) {
    if (!newest.empty() && newest.back().shard == copy.shard) {
      folder_.Dispose(newest.back(), CopyFate::kSetAside);
      newest.pop_back();
    }
    newest.push_back(copy);
  }
  SB_RETURN_IF_ERROR(maintenance_.ParallelFor(newest.size(), CoreCount(),
                                              [&](size_t i) { return Recover(newest[i]); }));
  maintenance_.Start();
  housekeeping_thread_ = RunPeriodically(Wait(5000), [this] {
    retention_clock_.SaveIfDue();
    folder_.RemoveExpired();
  });
  return OkStatus();
}

// Another node can stand in for a copy that is past reading.
Status ReplicaSet::Recover(const CopyFolder& copy) {
  StatusOr<std::unique_ptr<storage::Database>> database = OpenDatabase(copy.path);
  if (database.ok() && (*database)->position().epoch == 0)
    database = Corrupt("{} has no position", copy.path);
  if (absl::IsDataLoss(database.status()) || absl::IsNotFound(database.status())) {
    Log(Severity::kError, "cannot open the copy of shard {}: {}", copy.shard,
        MessageOf(database.status()));
    folder_.Dispose(copy, CopyFate::kSetAside);
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(database.status());
  Hold(copy, *std::move(database), /*is_new=*/false, CopyFate::kStay);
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
    const std::lock_guard lock(mutex_);
    for (auto& [shard, held] : held_) {
      if (!held.follower) continue;
      held.follower->RequestStop();
      followers.push_back(std::move(held.follower));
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
  const std::lock_guard lock(mutex_);
  const auto found = held_.find(shard);
  return found == held_.end() ? nullptr : found->second.replica;
}

std::vector<ReplicaSet::Ptr> ReplicaSet::All() const {
  const std::lock_guard lock(mutex_);
  std::vector<Ptr> replicas;
  replicas.reserve(held_.size());
  for (const auto& [shard, held] : held_) replicas.push_back(held.replica);
  return replicas;
}

void ReplicaSet::Report(wire::Member& record) const {
  record.set_charter_version(context_.charter_version);
  record.set_is_full(maintenance_.quota().IsFull());
  for (const Ptr& replica : All()) *record.add_copies() = replica->Report();
  const std::lock_guard lock(mutex_);
  for (const auto& [shard, obstacle] : obstacles_) {
    if (std::ranges::count(record.copies(), shard, &CopyReport::shard) > 0) continue;
    CopyReport& report = *record.add_copies();
    report.set_shard(shard);
    report.set_state(v1::ShardCopy::STATE_COPYING);
    report.set_problem(obstacle);
  }
}

Status ReplicaSet::AddEmpty(uint32_t shard, uint64_t epoch, CopyFate fate) {
  SB_ASSIGN_OR_RETURN(const std::string scratch, folder_.MakeScratch());
  Status status = [&] {
    SB_ASSIGN_OR_RETURN(const std::unique_ptr<storage::Database> database, OpenDatabase(scratch));
    SB_RETURN_IF_ERROR(database->Advance({epoch, 0, 0}));
    return database->SyncLog();
  }();
  if (status.ok()) status = Add(shard, scratch, fate, /*must_be_intact=*/true);
  RemoveTree(scratch);
  return status;
}

Status ReplicaSet::Add(uint32_t shard, const std::string& scratch, CopyFate fate,
                       bool must_be_intact) {
  SB_ASSIGN_OR_RETURN(const CopyFolder copy, folder_.Install(scratch, shard));
  StatusOr<std::unique_ptr<storage::Database>> database = OpenDatabase(copy.path);
  if (database.ok() && must_be_intact && !(*database)->damage().losses().empty())
    database = Corrupt("the copy that came is damaged too");
  if (!database.ok()) {
    folder_.Dispose(copy, CopyFate::kRemove);
    return database.status();
  }
  Hold(copy, *std::move(database), /*is_new=*/true, fate);
  return OkStatus();
}

void ReplicaSet::Hold(const CopyFolder& copy, std::unique_ptr<storage::Database> database,
                      bool is_new, CopyFate fate) {
  Held other{std::make_shared<Replica>(folder_, copy, std::move(database), is_new), nullptr};
  other.follower = std::make_unique<Follower>(other.replica, membership_, context_);
  {
    const std::lock_guard lock(mutex_);
    other.replica->database().SetPolicies(*policies_);
    // The pointer shares ownership of the replica, whose folder stays while a job works in it.
    maintenance_.Add({other.replica, &other.replica->database()});
    std::swap(held_[copy.shard], other);
    obstacles_.erase(copy.shard);
  }
  if (other.replica) Retire(*other.replica, fate);
  membership_.Hurry();
}

void ReplicaSet::Drop(uint32_t shard, CopyFate fate) {
  std::unique_lock lock(mutex_);
  const auto dropped = held_.extract(shard);
  lock.unlock();
  if (dropped) Retire(*dropped.mapped().replica, fate);
  membership_.Hurry();
}

void ReplicaSet::Retire(Replica& replica, CopyFate fate) {
  replica.set_fate(fate);
  maintenance_.Remove(replica.database());
}

void ReplicaSet::NoteObstacle(uint32_t shard, std::string_view obstacle) {
  const std::lock_guard lock(mutex_);
  obstacles_.erase(shard);
  if (!obstacle.empty()) obstacles_[shard] = Printable(obstacle);
}

void ReplicaSet::SetPolicies(storage::Policies policies) {
  const std::lock_guard lock(mutex_);
  policies_ = std::make_shared<storage::Policies>(std::move(policies));
  for (const auto& [shard, held] : held_) held.replica->database().SetPolicies(*policies_);
}

void ReplicaSet::NoteCharterVersion(uint64_t version) {
  maintenance_.set_compacts(version > 0);
  if (context_.charter_version.exchange(version) != version) membership_.Hurry();
}

std::shared_ptr<const storage::Policies> ReplicaSet::policies() const {
  const std::lock_guard lock(mutex_);
  return policies_;
}

}  // namespace silverback::server::cluster
