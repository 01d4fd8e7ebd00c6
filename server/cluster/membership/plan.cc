#include "silverback/server/cluster/membership/plan.h"

#include <algorithm>

namespace silverback::server::cluster {

// Two nodes whose views differ might each drop a copy, counting on the other's. So a node first
// announces it, and drops only if the view that shows its announcement still has owners that serve
// without one.
Move PlanMove(const View& view, std::string_view self, uint32_t shard, const CopyReport* own,
              bool was_leaving) {
  if (view.Owns(self, shard)) {
    if (own == nullptr) return Move::kAcquire;
    const bool has_gap = own->state() == v1::ShardCopy::STATE_GAP;
    // Left out of a shard that was resumed empty, it has nothing to wait for.
    if (has_gap && own->position().epoch() < view.TermsOf(shard).epoch()) return Move::kAcquire;
    return (has_gap || own->has_losses()) && !DonorsOf(view, self, shard, own).empty()
               ? Move::kAcquire
               : Move::kStay;
  }
  if (own == nullptr || !view.IsServedByOwners(shard) || view.IsReset(shard)) return Move::kStay;
  if (HasStopped(*own)) return Move::kDrop;
  const auto has_losses = [&](const std::string& id) {
    return view.Find(id)->CopyOf(shard)->has_losses();
  };
  if (!own->has_losses() && std::ranges::any_of(view.OwnersOf(shard), has_losses))
    return Move::kStay;
  const Member* const member = view.Find(self);
  const CopyReport* const told = member == nullptr ? nullptr : member->CopyOf(shard);
  return was_leaving && told != nullptr && told->state() == v1::ShardCopy::STATE_LEAVING
             ? Move::kDrop
             : Move::kLeave;
}

// One that is only behind should have nothing that the others lack. But past a gap, nothing shows
// that the stream has not lost entries that only this copy had.
CopyFate FateOf(const View& view, const CopyReport& own) {
  const auto has_losses = [&](const Member* server) {
    return server->CopyOf(own.shard())->has_losses();
  };
  if (own.has_losses() || own.position().epoch() != view.TermsOf(own.shard()).epoch())
    return CopyFate::kSetAside;
  if (!HasStopped(own)) return CopyFate::kRemove;
  return std::ranges::any_of(view.ServersOf(own.shard()), has_losses) ? CopyFate::kSetAside
                                                                      : CopyFate::kKeepAWeek;
}

std::vector<const Member*> DonorsOf(const View& view, std::string_view self, uint32_t shard,
                                    const CopyReport* own) {
  const bool needs_intact = own != nullptr && own->state() != v1::ShardCopy::STATE_GAP;
  const auto has_losses = [&](const Member* donor) { return donor->CopyOf(shard)->has_losses(); };
  std::vector<const Member*> donors = view.ServersOf(shard);
  std::erase_if(donors, [&](const Member* donor) {
    return donor->id() == self || (needs_intact && has_losses(donor));
  });
  std::ranges::stable_sort(donors, {}, has_losses);
  return donors;
}

uint64_t TrimPointOf(const View& view, uint32_t shard) {
  std::optional<uint64_t> point;
  for (const Member& member : view.members()) {
    const CopyReport* const copy = member.CopyOf(shard);
    if (member.record.has_lapsed() || (copy == nullptr && !view.Owns(member.id(), shard))) continue;
    if (!view.Serves(member, shard)) return 0;
    point = std::min(point.value_or(UINT64_MAX), copy->synced());
  }
  return point.value_or(0);
}

bool IsDispensable(const View& view, const Member& member) {
  if (member.record.has_stopped() && view.IsDrained(member.id()) && member.record.copies().empty())
    return true;
  return member.record.has_lapsed() &&
         std::ranges::all_of(member.record.copies(), [&](const CopyReport& copy) {
           return copy.shard() >= view.shard_count() || view.IsServedByOwners(copy.shard());
         });
}

namespace {

// A copy that lacked what the stream lost has followed it on, and may have acknowledged writes that
// the one that found the reset never saw.
bool MayHaveForked(const CopyReport& reset, const CopyReport& other) {
  const storage::Position first = FromWire(reset.position());
  const storage::Position second = FromWire(other.position());
  return reset.state() == v1::ShardCopy::STATE_RESET && first.epoch == second.epoch &&
         first != second &&
         (other.state() != v1::ShardCopy::STATE_RESET || first.sequence == second.sequence);
}

Status CheckNotForked(const View& view, uint32_t shard) {
  for (const Member& one : view.members()) {
    for (const Member& other : view.members()) {
      if (one.CopyOf(shard) == nullptr || other.CopyOf(shard) == nullptr ||
          !MayHaveForked(*one.CopyOf(shard), *other.CopyOf(shard)))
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

StatusOr<std::optional<storage::Position>> PlanResumption(const View& view, uint32_t shard,
                                                          bool accepts_loss) {
  const wire::Charter::Shard& terms = view.TermsOf(shard);
  std::optional<storage::Position> furthest;
  const Member* absent = nullptr;
  bool goes_on = !terms.has_stream();
  bool is_blocked = false;
  storage::Position head;
  for (const Member& member : view.members()) {
    const CopyReport* const report = member.ReportOn(shard);
    if (report == nullptr) continue;
    const bool has_copy = member.CopyOf(shard) != nullptr;
    if (!member.is_live()) {
      if (has_copy && (absent == nullptr || !member.record.has_lapsed())) absent = &member;
      continue;
    }
    is_blocked |= !report->problem().empty();
    if (!has_copy) continue;
    goes_on |= !HasStopped(*report);
    head = std::max(head, {report->position().epoch(), report->head(), 0});
    furthest = std::max(furthest, std::optional(FromWire(report->position())));
  }
  if (!is_blocked || (goes_on && !view.IsReset(shard))) return std::nullopt;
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
