#pragma once

#include <optional>
#include <string>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/quota.h"
#include "silverback/server/cluster/membership/config_syncer.h"
#include "silverback/server/cluster/peers.h"
#include "silverback/server/services/request_context.h"
#include "silverback/server/workloads.h"

namespace silverback::server::cluster {

// Sends a request about a shard to a replica that can answer it, on this node or another.
// Thread-safe.
class Router {
 public:
  struct Reply {
    wire::AskResponse response;
    // If set, the caller reads this replica itself, and `response` is empty.
    ReplicaSet::Ptr local = nullptr;
  };

  Router(Membership& membership, ReplicaSet& replicas, ConfigSyncer& config_syncer, Peers& peers)
      : membership_(membership),
        replicas_(replicas),
        config_syncer_(config_syncer),
        peers_(peers),
        outgoing_memory_(replicas.options().memory.limit / 6),
        incoming_memory_(replicas.options().memory.limit / 6) {}

  // Tries one replica after another. Returns Unavailable, naming the shard, if none answers. With
  // `accepts_local`, this node's replica is returned in Reply::local in place of a response.
  StatusOr<Reply> Ask(wire::AskRequest request, bool accepts_local, const Interrupt& interrupt);
  // Asks only `node`, which may be this one, and retries while its replica is behind.
  StatusOr<wire::AskResponse> AskNode(const Member& node, wire::AskRequest request,
                                      const Interrupt& interrupt);

  // Answers from this node's replica, once that has reached the request's barrier. It leaves the
  // memory of the response in `reply_memory`, unless that is null.
  StatusOr<wire::AskResponse> Answer(const wire::AskRequest& request, const Interrupt& interrupt,
                                     ReplyMemory* reply_memory);
  StatusOr<ReplicaSet::Ptr> LocalReplica(uint64_t cluster_id, uint32_t shard) const;

  // The quota for the pages that this node's queries hold of other nodes' series.
  Quota& incoming_memory() { return incoming_memory_; }
  // The quota for the responses that other nodes have yet to receive.
  Quota& outgoing_memory() { return outgoing_memory_; }
  // The threads on which all queries wait for other nodes.
  Executor& fan_out() { return fan_out_; }

 private:
  // Returns the nodes that may have the shard, the most likely to answer first.
  std::vector<const Member*> CandidatesFor(const View& view, uint32_t shard) const;
  StatusOr<Reply> Try(const Member& node, const wire::AskRequest& request, bool accepts_local,
                      const Interrupt& interrupt);
  StatusOr<ReplicaSet::Ptr> AwaitLocalReplica(const wire::AskRequest& request) const;

  Membership& membership_;
  ReplicaSet& replicas_;
  ConfigSyncer& config_syncer_;
  Peers& peers_;
  Quota outgoing_memory_;
  Quota incoming_memory_;
  // These threads mostly sleep. There are enough for every running query at the widest fan-out.
  Executor fan_out_{QueryThreadCount() * storage::kMaxFanOut, Executor::Priority::kLow};
};

}  // namespace silverback::server::cluster
