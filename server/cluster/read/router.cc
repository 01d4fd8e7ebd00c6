#include "silverback/server/cluster/read/router.h"

#include <algorithm>

#include "silverback/server/cluster/read/ask_handler.h"
#include "silverback/storage/files/block_layout.h"

namespace silverback::server::cluster {
namespace {

// Every request needs a timeout, because a node that hangs on its disk still answers keepalives.
Milliseconds TimeoutFor(const wire::AskRequest& request) {
  if (request.has_check_series_limits() || request.has_sync()) return kBrokerRequestTimeout;
  if (request.has_select() || request.has_fetch()) return 2 * kReadTimeout;
  return request.has_compact() || request.has_preview() ? Milliseconds(std::chrono::hours(24))
                                                        : Milliseconds(std::chrono::minutes(2));
}

}  // namespace

// The view may be a heartbeat old, or much older while the brokers are down. So every node that
// might have the shard is a candidate.
std::vector<const Member*> Router::CandidatesFor(const View& view, uint32_t shard) const {
  const std::vector<std::string>& owners = view.OwnersOf(shard);
  const ReplicaSet::Ptr local = replicas_.Find(shard);
  const bool local_serves = local && local->state() == v1::ShardCopy::STATE_SERVING;
  std::vector<const Member*> candidates;
  for (const Member& member : view.members()) {
    const bool may_have_it =
        member.id() == membership_.self() ? local != nullptr : member.ReplicaOf(shard) != nullptr;
    if (may_have_it || view.Owns(member.id(), shard)) candidates.push_back(&member);
  }
  std::ranges::sort(candidates, {}, [&](const Member* member) {
    const bool is_self = member->id() == membership_.self();
    const ReplicaReport* const report = member->ReplicaOf(shard);
    const bool serves = is_self ? local_serves : view.Serves(*member, shard);
    const bool has_losses = report != nullptr && report->has_losses();
    // Among replicas that do not serve, the one that has applied the most comes first.
    const uint64_t sequence = serves || report == nullptr ? 0 : report->position().sequence();
    return std::tuple(!serves, has_losses, !member->is_live() && !is_self, ~sequence, !is_self,
                      std::ranges::find(owners, member->id()) - owners.begin());
  });
  return candidates;
}

StatusOr<Router::Reply> Router::Ask(wire::AskRequest request, bool accepts_local,
                                    const Interrupt& interrupt) {
  const SteadyClock::time_point deadline = SteadyClock::now() + kReadTimeout;
  const uint32_t shard = request.shard();
  request.set_rollup_version(storage::kRollupFileFormat.version);
  for (int round = 0;; ++round) {
    const Membership::ViewPtr view = membership_.view();
    request.set_cluster_id(view->config().cluster_id());
    std::string failures;
    bool is_behind = false;
    bool view_may_be_stale = false;
    for (const Member* node : CandidatesFor(*view, shard)) {
      StatusOr<Reply> reply = Try(*node, request, accepts_local, interrupt);
      // Any other replica would give the same error.
      if (reply.ok() || absl::IsInvalidArgument(reply.status()) ||
          absl::IsResourceExhausted(reply.status()))
        return reply;
      SB_RETURN_IF_ERROR(interrupt());
      is_behind |= absl::IsAborted(reply.status());
      // A node that the view shows as serving has failed. The next view may show who took over.
      view_may_be_stale |= round == 0 && view->Serves(*node, shard) && request.has_barrier();
      failures += fmt::format("{}{}: {}", failures.empty() ? "" : "; ", node->id(),
                              MessageOf(reply.status()));
    }
    if (!(is_behind || view_may_be_stale) || SteadyClock::now() >= deadline)
      return Error(StatusCode::kUnavailable, "shard {} has no owner that answers ({})", shard,
                   failures);

    membership_.AwaitView([&](const View& later) { return &later != view.get(); },
                          SteadyClock::now() + (is_behind ? Milliseconds(10) : kHeartbeatInterval));
  }
}

StatusOr<Router::Reply> Router::Try(const Member& node, const wire::AskRequest& request,
                                    bool accepts_local, const Interrupt& interrupt) {
  Reply reply;
  if (node.id() != membership_.self()) {
    SB_ASSIGN_OR_RETURN(reply.response,
                        peers_.Ask(node.record.address(), request, TimeoutFor(request), interrupt));
  } else if (accepts_local) {
    SB_ASSIGN_OR_RETURN(reply.local, AwaitLocalReplica(request));
  } else {
    SB_ASSIGN_OR_RETURN(reply.response, Answer(request, interrupt, /*reply_memory=*/nullptr));
  }
  return reply;
}

StatusOr<wire::AskResponse> Router::AskNode(const Member& node, wire::AskRequest request,
                                            const Interrupt& interrupt) {
  const SteadyClock::time_point deadline = SteadyClock::now() + kReadTimeout;
  request.set_cluster_id(membership_.view()->config().cluster_id());
  while (true) {
    StatusOr<Reply> reply = Try(node, request, /*accepts_local=*/false, interrupt);
    if (reply.ok()) return std::move(reply->response);
    SB_RETURN_IF_ERROR(interrupt());
    if (!absl::IsAborted(reply.status()) || SteadyClock::now() >= deadline)
      return WithContext(reply.status(), fmt::format("shard {} on {}", request.shard(), node.id()));
  }
}

StatusOr<ReplicaSet::Ptr> Router::LocalReplica(uint64_t cluster_id, uint32_t shard) const {
  if (cluster_id != membership_.view()->config().cluster_id())
    return absl::UnavailableError("it is a node of another cluster");
  ReplicaSet::Ptr replica = replicas_.Find(shard);
  if (!replica) return absl::UnavailableError("it has no copy");
  return replica;
}

StatusOr<ReplicaSet::Ptr> Router::AwaitLocalReplica(const wire::AskRequest& request) const {
  SB_ASSIGN_OR_RETURN(ReplicaSet::Ptr replica, LocalReplica(request.cluster_id(), request.shard()));
  SB_RETURN_IF_ERROR(replica->Await(
      request.has_barrier() ? std::optional(FromWire(request.barrier())) : std::nullopt,
      kReplicaAttemptTimeout));
  return replica;
}

StatusOr<wire::AskResponse> Router::Answer(const wire::AskRequest& request,
                                           const Interrupt& interrupt, ReplyMemory* reply_memory) {
  SB_ASSIGN_OR_RETURN(const ReplicaSet::Ptr replica, AwaitLocalReplica(request));
  if (request.has_compact()) {
    const auto is_recent = [&](const View& view) {
      return view.config().version() >= request.compact().config_version();
    };
    if (!is_recent(*membership_.AwaitView(is_recent, SteadyClock::now() + kReplicaAttemptTimeout)))
      return absl::AbortedError("it has yet to hear of the latest policies");
    SB_RETURN_IF_ERROR(config_syncer_.Sync());
  }
  return HandleAsk(replica->database(), {replicas_.maintenance().quota(), outgoing_memory_},
                   request, interrupt, reply_memory);
}

}  // namespace silverback::server::cluster
