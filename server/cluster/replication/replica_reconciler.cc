#include "silverback/server/cluster/replication/replica_reconciler.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/server/cluster/membership/plan.h"
#include "silverback/server/cluster/replication/transfer.h"

namespace silverback::server::cluster {
namespace {

std::optional<CopyReport> ReportOf(const ReplicaSet::Ptr& replica) {
  return replica ? std::optional(replica->Report()) : std::nullopt;
}

CopyFate FateOfAny(const View& view, const std::optional<CopyReport>& own) {
  return own ? FateOf(view, *own) : CopyFate::kStay;
}

}  // namespace

ReplicaReconciler::ReplicaReconciler(Membership& membership, ReplicaSet& replicas,
                                     StateKeeper& keeper, Peers& peers,
                                     std::optional<std::string> file_policies)
    : membership_(membership),
      replicas_(replicas),
      keeper_(keeper),
      peers_(peers),
      unoffered_(std::move(file_policies)),
      chores_(membership.view()->shard_count()),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void ReplicaReconciler::Run(const std::stop_token& stop) {
  Status last_failure;
  for (auto view = membership_.NextView(nullptr, stop); view;
       view = membership_.NextView(view, stop)) {
    Status status = keeper_.Offer(unoffered_, /*always=*/false);
    if (status.ok() || absl::IsInvalidArgument(status)) unoffered_.reset();
    status.Update(keeper_.Follow());
    if (!status.ok() && status != last_failure)
      Log(Severity::kError, "cannot keep in step with the cluster's settings: {}",
          MessageOf(status));
    last_failure = status;
    for (uint32_t shard = 0; shard < view->shard_count(); ++shard) Tend(view, shard, stop);
  }
}

void ReplicaReconciler::Tend(const Membership::ViewPtr& view, uint32_t shard,
                             const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  Chore& chore = chores_[shard];
  if (chore.is_busy) return;
  const ReplicaSet::Ptr replica = replicas_.Find(shard);
  const std::optional<CopyReport> own = ReportOf(replica);
  const Move move =
      PlanMove(*view, membership_.self(), shard, own ? &*own : nullptr, chore.was_leaving);
  chore.was_leaving = move == Move::kLeave;
  if (replica && move != Move::kDrop && replica->SetLeaving(chore.was_leaving)) membership_.Hurry();
  if (replica) replica->set_is_doomed(move == Move::kAcquire);
  if (move != Move::kAcquire) {
    chore = {.was_leaving = chore.was_leaving, .not_before = {}, .last_failure = {}};
    replicas_.NoteObstacle(shard, "");
  } else if (view->TermsOf(shard).has_stream() && Ticker::now() >= chore.not_before) {
    chore.is_busy = true;
    transfers_.Post([this, shard, stop] {
      // It may have waited for others.
      const Membership::ViewPtr latest = membership_.view();
      const bool is_wanted = latest->Owns(membership_.self(), shard) && !stop.stop_requested();
      Conclude(shard, is_wanted ? Acquire(*latest, shard, stop) : OkStatus());
    });
  }
  lock.unlock();
  if (move != Move::kDrop) return;
  replicas_.Drop(shard, FateOf(*view, *own));
  Log(Severity::kInfo, "shard {}: dropped the copy, now that its owners serve it", shard);
}

Status ReplicaReconciler::Acquire(const View& view, uint32_t shard, const std::stop_token& stop) {
  const std::optional<CopyReport> own = ReportOf(replicas_.Find(shard));
  Status status = absl::NotFoundError("no live node has a copy to give");
  for (const Member* donor : DonorsOf(view, membership_.self(), shard, own ? &*own : nullptr)) {
    status =
        WithContext(CopyFrom(view, *donor, shard, own, stop), "cannot copy it from " + donor->id());
    if (status.ok()) return status;
  }
  // A stream that has all there ever was is as good as a copy.
  const wire::Charter::Shard& terms = view.TermsOf(shard);
  if (FromWire(terms.start()) != storage::Position() ||
      (own && own->position().epoch() == terms.epoch()))
    return status;
  SB_ASSIGN_OR_RETURN(const std::shared_ptr<Broker> broker, membership_.link().broker());
  const StatusOr<StreamExtent> extent =
      broker->ExtentOf(StreamNames(membership_.cluster(), shard, terms.epoch()).stream);
  if (!extent.ok() || extent->first > 1)
    return absl::IsUnavailable(extent.status()) ? extent.status() : status;
  const auto is_past_it = [&](const Member& member) {
    const CopyReport* const copy = member.CopyOf(shard);
    return copy != nullptr && copy->position().epoch() == terms.epoch() &&
           copy->position().sequence() > extent->last;
  };
  if (std::ranges::any_of(view.members(), is_past_it)) return status;
  return replicas_.AddEmpty(shard, terms.epoch(), FateOfAny(view, own));
}

Status ReplicaReconciler::CopyFrom(const View& view, const Member& donor, uint32_t shard,
                                   const std::optional<CopyReport>& own,
                                   const std::stop_token& stop) {
  wire::CopyShardRequest request;
  request.set_cluster_id(view.charter().cluster_id());
  request.set_shard(shard);
  SB_ASSIGN_OR_RETURN(const std::string scratch, replicas_.folder().MakeScratch());
  FileReceiver receiver(scratch);
  Status status =
      peers_.CopyShard(donor.record.address(), request, stop,
                       [&](const wire::CopyShardResponse& piece) { return receiver.Take(piece); });
  if (status.ok()) status = receiver.Finish();
  const bool must_be_intact = own && own->state() != v1::ShardCopy::STATE_GAP;
  if (status.ok()) status = replicas_.Add(shard, scratch, FateOfAny(view, own), must_be_intact);
  RemoveTree(scratch);
  if (status.ok())
    Log(Severity::kInfo, "shard {}: copied {} bytes from {}", shard, receiver.bytes(), donor.id());
  return status;
}

void ReplicaReconciler::Conclude(uint32_t shard, const Status& acquired) {
  constexpr Wait kLongestPause{30'000};
  const std::lock_guard lock(mutex_);
  Chore& chore = chores_[shard];
  chore.is_busy = false;
  // Looking for a donor costs nothing, but a transfer that fails may have cost much.
  const bool was_cheap = acquired.ok() || absl::IsNotFound(acquired);
  chore.pause = was_cheap ? Wait(0) : std::clamp(2 * chore.pause, kBeat, kLongestPause);
  chore.not_before = Ticker::now() + chore.pause;
  if (!acquired.ok() && acquired != chore.last_failure && !absl::IsCancelled(acquired))
    Log(Severity::kWarning, "shard {}: {}", shard, MessageOf(acquired));
  chore.last_failure = acquired;
  replicas_.NoteObstacle(shard, MessageOf(acquired));
}

}  // namespace silverback::server::cluster
