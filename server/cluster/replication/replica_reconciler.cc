#include "silverback/server/cluster/replication/replica_reconciler.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/server/cluster/membership/plan.h"
#include "silverback/server/cluster/replication/transfer.h"

namespace silverback::server::cluster {
namespace {

std::optional<ReplicaReport> ReportOf(const ReplicaSet::Ptr& replica) {
  return replica ? std::optional(replica->Report()) : std::nullopt;
}

Disposal DisposalOfAny(const View& view, const std::optional<ReplicaReport>& local) {
  return local ? DisposalOf(view, *local) : Disposal::kKeep;
}

}  // namespace

ReplicaReconciler::ReplicaReconciler(Membership& membership, ReplicaSet& replicas,
                                     ConfigSyncer& config_syncer, Peers& peers,
                                     std::optional<std::string> file_policies)
    : membership_(membership),
      replicas_(replicas),
      config_syncer_(config_syncer),
      peers_(peers),
      pending_policies_(std::move(file_policies)),
      shards_(membership.view()->shard_count()),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void ReplicaReconciler::Run(const std::stop_token& stop) {
  Status last_failure;
  for (auto view = membership_.NextView(nullptr, stop); view;
       view = membership_.NextView(view, stop)) {
    Status status = config_syncer_.ProposePolicies(pending_policies_, /*always=*/false);
    if (status.ok() || absl::IsInvalidArgument(status)) pending_policies_.reset();
    status.Update(config_syncer_.Sync());
    if (!status.ok() && status != last_failure)
      Log(Severity::kError, "cannot keep in step with the cluster's settings: {}",
          MessageOf(status));
    last_failure = status;
    for (uint32_t shard = 0; shard < view->shard_count(); ++shard) Reconcile(view, shard, stop);
  }
}

void ReplicaReconciler::Reconcile(const Membership::ViewPtr& view, uint32_t shard,
                                  const std::stop_token& stop) {
  // Releasing a replica may remove its folder, so the pointer outlives the lock.
  ReplicaSet::Ptr replica;
  std::optional<ReplicaReport> local;
  {
    const MutexLock lock(mutex_);
    ShardState& state = shards_[shard];
    if (state.is_acquiring) return;
    replica = replicas_.Find(shard);
    local = ReportOf(replica);
    const ReplicaAction action = PlanReplicaAction(*view, membership_.self(), shard,
                                                   local ? &*local : nullptr, state.was_leaving);
    state.was_leaving = action == ReplicaAction::kLeave;
    if (replica && action != ReplicaAction::kDrop && replica->SetLeaving(state.was_leaving))
      membership_.RequestHeartbeat();
    if (replica) replica->set_awaits_replacement(action == ReplicaAction::kAcquire);
    if (action != ReplicaAction::kAcquire) {
      state = {.was_leaving = state.was_leaving, .not_before = {}, .last_failure = {}};
      replicas_.SetAcquireError(shard, "");
    } else if (view->ShardConfigOf(shard).has_stream() && SteadyClock::now() >= state.not_before) {
      state.is_acquiring = true;
      transfers_.Post([this, shard, stop] {
        // The task may have queued behind other transfers, so ownership is checked again.
        const Membership::ViewPtr latest = membership_.view();
        const bool is_wanted = latest->Owns(membership_.self(), shard) && !stop.stop_requested();
        FinishAcquire(shard, is_wanted ? Acquire(*latest, shard, stop) : OkStatus());
      });
    }
    if (action != ReplicaAction::kDrop) return;
  }
  replicas_.Drop(shard, DisposalOf(*view, *local));
  Log(Severity::kInfo, "shard {}: dropped the copy, now that its owners serve it", shard);
}

Status ReplicaReconciler::Acquire(const View& view, uint32_t shard, const std::stop_token& stop) {
  const std::optional<ReplicaReport> local = ReportOf(replicas_.Find(shard));
  Status status = absl::NotFoundError("no live node has a copy to give");
  for (const Member* donor : DonorsOf(view, membership_.self(), shard, local ? &*local : nullptr)) {
    status = WithContext(CopyFrom(view, *donor, shard, local, stop),
                         "cannot copy it from " + donor->id());
    if (status.ok()) return status;
  }
  // Without a donor, an empty replica will do if the stream still holds the shard's whole history.
  const wire::ClusterConfig::Shard& shard_config = view.ShardConfigOf(shard);
  if (FromWire(shard_config.start()) != storage::Position() ||
      (local && local->position().epoch() == shard_config.epoch()))
    return status;
  SB_ASSIGN_OR_RETURN(const std::shared_ptr<Broker> broker, membership_.connector().broker());
  const StatusOr<StreamState> stream_state = broker->GetStreamState(
      StreamNames(membership_.cluster(), shard, shard_config.epoch()).stream);
  if (!stream_state.ok() || stream_state->first > 1)
    return absl::IsUnavailable(stream_state.status()) ? stream_state.status() : status;
  const auto is_past_stream = [&](const Member& member) {
    const ReplicaReport* const report = member.ReplicaOf(shard);
    return report != nullptr && report->position().epoch() == shard_config.epoch() &&
           report->position().sequence() > stream_state->last;
  };
  if (std::ranges::any_of(view.members(), is_past_stream)) return status;
  return replicas_.AddEmpty(shard, shard_config.epoch(), DisposalOfAny(view, local));
}

Status ReplicaReconciler::CopyFrom(const View& view, const Member& donor, uint32_t shard,
                                   const std::optional<ReplicaReport>& local,
                                   const std::stop_token& stop) {
  wire::CopyShardRequest request;
  request.set_cluster_id(view.config().cluster_id());
  request.set_shard(shard);
  SB_ASSIGN_OR_RETURN(const std::string scratch, replicas_.folder().MakeScratch());
  FileReceiver receiver(scratch);
  Status status =
      peers_.CopyShard(donor.record.address(), request, stop,
                       [&](const wire::CopyShardResponse& piece) { return receiver.Take(piece); });
  if (status.ok()) status = receiver.Finish();
  const bool must_be_intact = local && local->state() != v1::ShardCopy::STATE_GAP;
  if (status.ok())
    status = replicas_.Add(shard, scratch, DisposalOfAny(view, local), must_be_intact);
  RemoveTree(scratch);
  if (status.ok())
    Log(Severity::kInfo, "shard {}: copied {} bytes from {}", shard, receiver.bytes(), donor.id());
  return status;
}

void ReplicaReconciler::FinishAcquire(uint32_t shard, const Status& acquired) {
  constexpr Milliseconds kMaxBackoff{30'000};
  const MutexLock lock(mutex_);
  ShardState& state = shards_[shard];
  state.is_acquiring = false;
  // Finding no donor costs nothing, but a failed transfer may have cost much, so it backs off.
  const bool was_cheap = acquired.ok() || absl::IsNotFound(acquired);
  state.backoff =
      was_cheap ? Milliseconds(0) : std::clamp(2 * state.backoff, kHeartbeatInterval, kMaxBackoff);
  state.not_before = SteadyClock::now() + state.backoff;
  if (!acquired.ok() && acquired != state.last_failure && !absl::IsCancelled(acquired))
    Log(Severity::kWarning, "shard {}: {}", shard, MessageOf(acquired));
  state.last_failure = acquired;
  replicas_.SetAcquireError(shard, MessageOf(acquired));
}

}  // namespace silverback::server::cluster
