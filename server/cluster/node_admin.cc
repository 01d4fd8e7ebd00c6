// The methods of Node that serve an operator's commands.
#include <algorithm>

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/server/cluster/membership/plan.h"
#include "silverback/server/cluster/node.h"
#include "silverback/server/cluster/read/cluster_querier.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {

Status Node::SetPolicies(const SettingsFile& file, ReloadScope scope) {
  if (scope == ReloadScope::kPolicies && !file.policies_text) {
    return Error(
        StatusCode::kFailedPrecondition,
        "this node's settings file says nothing of policies; to have the cluster keep everything, "
        "write `policies: []`");
  }
  SB_RETURN_IF_ERROR(config_syncer_.ProposePolicies(file.policies_text,
                                                    /*always=*/scope == ReloadScope::kPolicies));
  // Wait until all live nodes have the new policies, so that they apply to a later write on any
  // node.
  const auto is_applied_everywhere = [](const View& view) {
    return std::ranges::all_of(view.members(), [&](const Member& member) {
      return !member.is_live() ||
             member.record.config_version() >= view.config().policies_version();
    });
  };
  membership_.AwaitView(is_applied_everywhere, SteadyClock::now() + kLivenessTimeout);
  return OkStatus();
}

StatusOr<std::vector<storage::PolicyEffect>> Node::Preview(const SettingsFile& file,
                                                           size_t max_keys,
                                                           const Interrupt& interrupt) {
  wire::AskRequest request;
  request.mutable_preview()->set_policies(file.policies_text.value_or(""));
  request.mutable_preview()->set_max_keys(max_keys);
  std::vector<storage::PolicyEffect> effects(file.policies.size() + 1);
  const ClusterQuerier querier(membership_, *publisher_, router_, interrupt,
                               query::Budget::Unlimited(),
                               /*allows_partial=*/false);
  SB_RETURN_IF_ERROR(querier.AskAll(request, [&](const wire::AskResponse& response) {
    if (response.effects_size() != std::ssize(effects))
      return Corrupt("a node read the policies otherwise");
    for (size_t i = 0; const wire::AskResponse::Effect& more : response.effects()) {
      storage::PolicyEffect& effect = effects[i++];
      effect.series += more.series();
      query::MergeKeys(max_keys, {more.first_keys().begin(), more.first_keys().end()},
                       effect.first_keys);
      effect.samples_deleted += more.samples_deleted();
      effect.buckets_deleted += more.buckets_deleted();
      effect.series_deleted += more.series_deleted();
      effect.samples_made_lossy += more.samples_made_lossy();
    }
    return OkStatus();
  }));
  return effects;
}

// Compacts every replica that serves, on all nodes.
Status Node::Compact() {
  constexpr size_t kMaxConcurrentShards = 4;
  SB_RETURN_IF_ERROR(membership_.Refresh());
  return Executor(kMaxConcurrentShards)
      .ParallelFor(shard_count(), kMaxConcurrentShards, [&](size_t shard) {
        const Membership::ViewPtr view = membership_.view();
        SB_RETURN_IF_ERROR(view->CheckWritable(shard));
        SB_ASSIGN_OR_RETURN(const storage::Position barrier, publisher_->PublishBarrier(shard));
        wire::AskRequest request;
        request.set_shard(shard);
        *request.mutable_barrier() = ToWire(barrier);
        request.mutable_compact()->set_config_version(view->config().version());
        for (const Member* node : view->ServingMembers(shard)) {
          const Status status = router_.AskNode(*node, request, NeverInterrupt).status();
          // A node that no longer owns the shard may have dropped its replica by now.
          if (view->Owns(node->id(), shard)) SB_RETURN_IF_ERROR(status);
        }
        return OkStatus();
      });
}

StatusOr<std::string> Node::CreateSnapshot(std::string name) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  const MutexLock lock(snapshot_mutex_);
  SB_ASSIGN_OR_RETURN(name, storage::SnapshotName(std::move(name), clock_.NowMs()));
  const std::string snapshots = folder_->path() + "/snapshots";
  std::string path = snapshots + "/" + name;
  if (IsNodeFolder(path))
    return Error(StatusCode::kAlreadyExists, "there is a snapshot {} already", path);
  SB_ASSIGN_OR_RETURN(const std::string scratch, folder_->MakeScratch());
  Status status = FillSnapshot(scratch);
  if (status.ok()) status = fs.CreateFolder(snapshots);
  if (status.ok()) status = fs.Rename(scratch, path);
  if (status.ok()) status = fs.SyncFolder(snapshots);
  RemoveTree(scratch);
  SB_RETURN_IF_ERROR(status);
  return path;
}

// If the brokers are down or a replica has stopped, the snapshot takes what the node has, without a
// read barrier. That is when an operator needs a snapshot most.
Status Node::FillSnapshot(const std::string& scratch) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  SB_RETURN_IF_ERROR(fs.CreateFolder(scratch + kReplicasName));
  const std::vector<ReplicaSet::Ptr> replicas = replicas_.All();
  SB_RETURN_IF_ERROR(
      Executor(replicas.size()).ParallelFor(replicas.size(), replicas.size(), [&](size_t i) {
        Replica& replica = *replicas[i];
        if (!HasStopped(replica.Report())) {
          const StatusOr<storage::Position> barrier = publisher_->PublishBarrier(replica.shard());
          const Status reached = barrier.ok() ? replica.Await(*barrier, kReadTimeout) : OkStatus();
          if (!reached.ok())
            return Error(StatusCode::kUnavailable, "shard {}: {}", replica.shard(),
                         MessageOf(reached));
        }
        SB_ASSIGN_OR_RETURN(const std::string made,
                            replica.database().CreateSnapshot(fmt::format("{:x}", RandomId())));
        return fs.Rename(made, ReplicaFolder::In(scratch, replica.shard(), 1).path);
      }));
  SB_RETURN_IF_ERROR(fs.SyncFolder(scratch + kReplicasName));
  SB_RETURN_IF_ERROR(auxiliary_.CopyTo(scratch));
  return NodeFolder::Save(config_syncer_.state(), scratch);
}

Status Node::Drain(const v1::DrainNodeRequest& request) {
  const std::string& id = request.node_id();
  return membership_.UpdateConfig([&](wire::ClusterConfig& config) {
    auto& drained = *config.mutable_drained();
    const Membership::ViewPtr view = membership_.view();
    const auto found = std::ranges::find(drained, id);
    if (found != drained.end()) {
      if (request.undo()) drained.erase(found);
      return OkStatus();
    }
    if (view->Find(id) == nullptr) return Invalid("the cluster has no node '{}'", Printable(id));
    if (request.undo()) return OkStatus();
    const auto others = std::ranges::count_if(view->members(), [&](const Member& member) {
      return member.id() != id && !member.record.has_lapsed() &&
             std::ranges::count(drained, member.id()) == 0;
    });
    if (others < view->replication_factor()) {
      return Error(StatusCode::kFailedPrecondition,
                   "{} replicas need as many nodes, and {} would be left; add a node first, or "
                   "lower --replicas",
                   view->replication_factor(), others);
    }
    config.add_drained(id);
    return OkStatus();
  });
}

StatusOr<v1::ResumeShardsResponse> Node::Resume(const v1::ResumeShardsRequest& request) {
  v1::ResumeShardsResponse response;
  SB_RETURN_IF_ERROR(membership_.UpdateConfig([&](wire::ClusterConfig& config) {
    const Membership::ViewPtr view = membership_.view();
    if (view->config().version() != config.version())
      return absl::AbortedError("the cluster is changing; try again");
    response.Clear();
    for (int shard = 0; shard < config.shards_size(); ++shard) {
      SB_ASSIGN_OR_RETURN(const std::optional<storage::Position> start,
                          PlanResume(*view, shard, request.accept_loss()));
      if (!start) continue;
      wire::ClusterConfig::Shard& shard_config = *config.mutable_shards(shard);
      shard_config.set_epoch(std::max(shard_config.epoch(), start->epoch) + 1);
      *shard_config.mutable_start() = ToWire(*start);
      shard_config.set_has_stream(false);
      response.add_shards(shard);
    }
    return OkStatus();
  }));
  for (const int shard : response.shards())
    Log(Severity::kWarning, "shard {} is resumed, on a new stream", shard);
  return response;
}

}  // namespace silverback::server::cluster
