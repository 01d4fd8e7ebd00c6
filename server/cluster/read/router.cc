#include "silverback/server/cluster/read/router.h"

#include <algorithm>

#include "silverback/server/cluster/read/answers.h"

namespace silverback::server::cluster {
namespace {

// A node that hangs on its disk still answers pings.
Wait TimeoutFor(const wire::AskRequest& request) {
  if (request.has_screen() || request.has_sync()) return kBrokerReply;
  if (request.has_select() || request.has_fetch()) return 2 * kReadTimeout;
  return request.has_compact() || request.has_preview() ? Wait(std::chrono::hours(24))
                                                        : Wait(std::chrono::minutes(2));
}

}  // namespace

// A view may be a beat behind, or much more while the brokers are down. So whoever might have the
// shard gets a chance.
std::vector<const Member*> Router::CandidatesFor(const View& view, uint32_t shard) const {
  const std::vector<std::string>& owners = view.OwnersOf(shard);
  const ReplicaSet::Ptr own = replicas_.Find(shard);
  const bool own_serves = own && own->state() == v1::ShardCopy::STATE_SERVING;
  std::vector<const Member*> candidates;
  for (const Member& member : view.members()) {
    const bool may_have_it =
        member.id() == membership_.self() ? own != nullptr : member.CopyOf(shard) != nullptr;
    if (may_have_it || view.Owns(member.id(), shard)) candidates.push_back(&member);
  }
  std::ranges::sort(candidates, {}, [&](const Member* member) {
    const bool is_self = member->id() == membership_.self();
    const CopyReport* const copy = member->CopyOf(shard);
    const bool serves = is_self ? own_serves : view.Serves(*member, shard);
    const bool has_losses = copy != nullptr && copy->has_losses();
    // Of copies that have stopped, the furthest.
    const uint64_t reach = serves || copy == nullptr ? 0 : copy->position().sequence();
    return std::tuple(!serves, has_losses, !member->is_live() && !is_self, ~reach, !is_self,
                      std::ranges::find(owners, member->id()) - owners.begin());
  });
  return candidates;
}

StatusOr<Router::Reply> Router::Ask(wire::AskRequest request, bool takes_own,
                                    const Interrupt& interrupt) {
  const Ticker::time_point deadline = Ticker::now() + kReadTimeout;
  const uint32_t shard = request.shard();
  for (int round = 0;; ++round) {
    const Membership::ViewPtr view = membership_.view();
    request.set_cluster_id(view->charter().cluster_id());
    std::string failures;
    bool is_behind = false;
    bool is_surprise = false;
    for (const Member* node : CandidatesFor(*view, shard)) {
      StatusOr<Reply> reply = Try(*node, request, takes_own, interrupt);
      // Any other copy would say the same.
      if (reply.ok() || absl::IsInvalidArgument(reply.status()) ||
          absl::IsResourceExhausted(reply.status()))
        return reply;
      SB_RETURN_IF_ERROR(interrupt());
      is_behind |= absl::IsAborted(reply.status());
      // The view has yet to show what became of the node, or who took over from it.
      is_surprise |= round == 0 && view->Serves(*node, shard) && request.has_fence();
      failures += fmt::format("{}{}: {}", failures.empty() ? "" : "; ", node->id(),
                              MessageOf(reply.status()));
    }
    if (!(is_behind || is_surprise) || Ticker::now() >= deadline)
      return Error(StatusCode::kUnavailable, "shard {} has no owner that answers ({})", shard,
                   failures);

    membership_.AwaitView([&](const View& later) { return &later != view.get(); },
                          Ticker::now() + (is_behind ? Wait(10) : kBeat));
  }
}

StatusOr<Router::Reply> Router::Try(const Member& node, const wire::AskRequest& request,
                                    bool takes_own, const Interrupt& interrupt) {
  Reply reply;
  if (node.id() != membership_.self()) {
    SB_ASSIGN_OR_RETURN(reply.response,
                        peers_.Ask(node.record.address(), request, TimeoutFor(request), interrupt));
  } else if (takes_own) {
    SB_ASSIGN_OR_RETURN(reply.own, AwaitOwnCopy(request));
  } else {
    SB_ASSIGN_OR_RETURN(reply.response, Answer(request, interrupt));
  }
  return reply;
}

StatusOr<wire::AskResponse> Router::AskNode(const Member& node, wire::AskRequest request,
                                            const Interrupt& interrupt) {
  const Ticker::time_point deadline = Ticker::now() + kReadTimeout;
  request.set_cluster_id(membership_.view()->charter().cluster_id());
  while (true) {
    StatusOr<Reply> reply = Try(node, request, /*takes_own=*/false, interrupt);
    if (reply.ok()) return std::move(reply->response);
    SB_RETURN_IF_ERROR(interrupt());
    if (!absl::IsAborted(reply.status()) || Ticker::now() >= deadline)
      return WithContext(reply.status(), fmt::format("shard {} on {}", request.shard(), node.id()));
  }
}

StatusOr<ReplicaSet::Ptr> Router::OwnCopy(uint64_t cluster_id, uint32_t shard) const {
  if (cluster_id != membership_.view()->charter().cluster_id())
    return absl::UnavailableError("it is a node of another cluster");
  ReplicaSet::Ptr replica = replicas_.Find(shard);
  if (!replica) return absl::UnavailableError("it has no copy");
  return replica;
}

StatusOr<ReplicaSet::Ptr> Router::AwaitOwnCopy(const wire::AskRequest& request) const {
  SB_ASSIGN_OR_RETURN(ReplicaSet::Ptr replica, OwnCopy(request.cluster_id(), request.shard()));
  SB_RETURN_IF_ERROR(replica->Await(
      request.has_fence() ? std::optional(FromWire(request.fence())) : std::nullopt, kCopyTurn));
  return replica;
}

StatusOr<wire::AskResponse> Router::Answer(const wire::AskRequest& request,
                                           const Interrupt& interrupt) {
  SB_ASSIGN_OR_RETURN(const ReplicaSet::Ptr replica, AwaitOwnCopy(request));
  if (request.has_compact()) {
    const auto is_recent = [&](const View& view) {
      return view.charter().version() >= request.compact().charter_version();
    };
    if (!is_recent(*membership_.AwaitView(is_recent, Ticker::now() + kCopyTurn)))
      return absl::AbortedError("it has yet to hear of the latest policies");
    SB_RETURN_IF_ERROR(keeper_.Follow());
  }
  return AnswerFrom(replica->database(), {replicas_.maintenance().quota(), outgoing_memory_},
                    request, interrupt);
}

}  // namespace silverback::server::cluster
