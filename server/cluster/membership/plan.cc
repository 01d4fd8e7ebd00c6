#include "silverback/server/cluster/membership/plan.h"

#include <algorithm>

namespace silverback::server::cluster {

// Two nodes whose views differ might each drop a replica, counting on the other's. So a node first
// announces that it is leaving. It drops the replica only once a view shows both that announcement
// and owners that all serve and are not leaving.
ReplicaAction PlanReplicaAction(const View& view, std::string_view self, uint32_t shard,
                                const ReplicaReport* local, bool was_leaving) {
  if (view.Owns(self, shard)) {
    if (local == nullptr) return ReplicaAction::kAcquire;
    const bool has_gap = local->state() == v1::ShardCopy::STATE_GAP;
    // The shard was resumed without this replica. If it was resumed empty there may be no donor,
    // but the new stream is enough to rebuild it.
    if (has_gap && local->position().epoch() < view.ShardConfigOf(shard).epoch())
      return ReplicaAction::kAcquire;
    return (has_gap || local->has_losses()) && !DonorsOf(view, self, shard, local).empty()
               ? ReplicaAction::kAcquire
               : ReplicaAction::kNone;
  }
  if (local == nullptr || !view.IsServedByOwners(shard) || view.IsReset(shard))
    return ReplicaAction::kNone;
  if (HasStopped(*local)) return ReplicaAction::kDrop;
  const auto has_losses = [&](const std::string& id) {
    return view.Find(id)->ReplicaOf(shard)->has_losses();
  };
  if (!local->has_losses() && std::ranges::any_of(view.OwnersOf(shard), has_losses))
    return ReplicaAction::kNone;
  const Member* const member = view.Find(self);
  const ReplicaReport* const announced = member == nullptr ? nullptr : member->ReplicaOf(shard);
  return was_leaving && announced != nullptr && announced->state() == v1::ShardCopy::STATE_LEAVING
             ? ReplicaAction::kDrop
             : ReplicaAction::kLeave;
}

// A replica that has only fallen behind should hold nothing that the others lack. It is still kept
// for a week, because after a gap nothing proves that the stream did not lose entries that only
// this replica had.
Disposal DisposalOf(const View& view, const ReplicaReport& local) {
  const auto has_losses = [&](const Member* server) {
    return server->ReplicaOf(local.shard())->has_losses();
  };
  if (local.has_losses() || local.position().epoch() != view.ShardConfigOf(local.shard()).epoch())
    return Disposal::kSetAside;
  if (!HasStopped(local)) return Disposal::kRemove;
  return std::ranges::any_of(view.ServingMembers(local.shard()), has_losses)
             ? Disposal::kSetAside
             : Disposal::kSetAsideForAWeek;
}

std::vector<const Member*> DonorsOf(const View& view, std::string_view self, uint32_t shard,
                                    const ReplicaReport* local) {
  const bool needs_intact = local != nullptr && local->state() != v1::ShardCopy::STATE_GAP;
  const auto has_losses = [&](const Member* donor) {
    return donor->ReplicaOf(shard)->has_losses();
  };
  std::vector<const Member*> donors = view.ServingMembers(shard);
  std::erase_if(donors, [&](const Member* donor) {
    return donor->id() == self || (needs_intact && has_losses(donor));
  });
  std::ranges::stable_sort(donors, {}, has_losses);
  return donors;
}

uint64_t TrimPointOf(const View& view, uint32_t shard) {
  std::optional<uint64_t> point;
  for (const Member& member : view.members()) {
    const ReplicaReport* const report = member.ReplicaOf(shard);
    if (member.record.has_lapsed() || (report == nullptr && !view.Owns(member.id(), shard)))
      continue;
    if (!view.Serves(member, shard)) return 0;
    point = std::min(point.value_or(UINT64_MAX), report->synced());
  }
  return point.value_or(0);
}

bool CanRemoveMember(const View& view, const Member& member) {
  if (member.record.has_stopped() && view.IsDrained(member.id()) &&
      member.record.replica_reports().empty())
    return true;
  return member.record.has_lapsed() &&
         std::ranges::all_of(member.record.replica_reports(), [&](const ReplicaReport& report) {
           return report.shard() >= view.shard_count() || view.IsServedByOwners(report.shard());
         });
}

namespace {

// Two replicas can diverge when a stream loses entries. The one that had applied them detects the
// reset and stops. One that had not keeps following the stream, and may acknowledge writes that the
// first never sees.
bool MayHaveForked(const ReplicaReport& reset, const ReplicaReport& other) {
  const storage::Position first = FromWire(reset.position());
  const storage::Position second = FromWire(other.position());
  return reset.state() == v1::ShardCopy::STATE_RESET && first.epoch == second.epoch &&
         first != second &&
         (other.state() != v1::ShardCopy::STATE_RESET || first.sequence == second.sequence);
}

Status CheckNotForked(const View& view, uint32_t shard) {
  for (const Member& one : view.members()) {
    for (const Member& other : view.members()) {
      if (one.ReplicaOf(shard) == nullptr || other.ReplicaOf(shard) == nullptr ||
          !MayHaveForked(*one.ReplicaOf(shard), *other.ReplicaOf(shard)))
        continue;
      return Error(StatusCode::kFailedPrecondition,
                   "the copies of shard {} on {} and {} may each have writes that the other lacks; "
                   "accept the loss to go on from the longer one, and have the other set aside",
                   shard, one.id(), other.id());
    }
  }
  return OkStatus();
}

}  // namespace

StatusOr<std::optional<storage::Position>> PlanResume(const View& view, uint32_t shard,
                                                      bool accepts_loss) {
  const wire::ClusterConfig::Shard& shard_config = view.ShardConfigOf(shard);
  std::optional<storage::Position> furthest;
  const Member* absent = nullptr;
  bool is_advancing = !shard_config.has_stream();
  bool is_blocked = false;
  storage::Position head;
  for (const Member& member : view.members()) {
    const ReplicaReport* const report = member.ReportOn(shard);
    if (report == nullptr) continue;
    const bool has_replica = member.ReplicaOf(shard) != nullptr;
    if (!member.is_live()) {
      if (has_replica && (absent == nullptr || !member.record.has_lapsed())) absent = &member;
      continue;
    }
    is_blocked |= !report->problem().empty();
    if (!has_replica) continue;
    is_advancing |= !HasStopped(*report);
    head = std::max(head, {report->position().epoch(), report->head(), 0});
    furthest = std::max(furthest, std::optional(FromWire(report->position())));
  }
  if (!is_blocked || (is_advancing && !view.IsReset(shard))) return std::nullopt;
  if (absent != nullptr && (!absent->record.has_lapsed() || !accepts_loss)) {
    return Error(
        StatusCode::kFailedPrecondition,
        "the node {} has a copy of shard {}, and it may be the furthest; start the node, or wait "
        "until its lease has run out and accept the loss",
        absent->id(), shard);
  }
  if (accepts_loss) return furthest.value_or(storage::Position());
  if (!furthest) {
    return Error(StatusCode::kFailedPrecondition,
                 "no node has a copy of shard {}; accept the loss to have it start anew, empty",
                 shard);
  }
  SB_RETURN_IF_ERROR(CheckNotForked(view, shard));
  if (head > *furthest) {
    return Error(StatusCode::kFailedPrecondition,
                 "no copy of shard {} could apply the last {} entries of its stream, and a node "
                 "that is gone may have acknowledged them; accept the loss to go on without them",
                 shard, head.sequence - furthest->sequence);
  }
  return furthest;
}

}  // namespace silverback::server::cluster
