#pragma once

#include <optional>
#include <string>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/quota.h"
#include "silverback/server/cluster/membership/config_syncer.h"
#include "silverback/server/cluster/peers.h"

namespace silverback::server::cluster {

// Finds a copy that can answer a question, on this node or another. Thread-safe.
class Router {
 public:
  struct Reply {
    wire::AskResponse response;
    ReplicaSet::Ptr local = nullptr;  // If set, it stands for the response.
  };

  Router(Membership& membership, ReplicaSet& replicas, ConfigSyncer& config_syncer, Peers& peers)
      : membership_(membership),
        replicas_(replicas),
        config_syncer_(config_syncer),
        peers_(peers),
        outgoing_memory_(replicas.options().memory.limit / 6),
        incoming_memory_(replicas.options().memory.limit / 6) {}

  // Tries one copy after another. Unavailable, naming the shard, if none will do. With `takes_own`,
  // this node's copy is given rather than asked.
  StatusOr<Reply> Ask(wire::AskRequest request, bool accepts_local, const Interrupt& interrupt);
  // Asks just that node, which may be this one.
  StatusOr<wire::AskResponse> AskNode(const Member& node, wire::AskRequest request,
                                      const Interrupt& interrupt);

  // From this node's copy.
  StatusOr<wire::AskResponse> Answer(const wire::AskRequest& request, const Interrupt& interrupt);
  StatusOr<ReplicaSet::Ptr> LocalReplica(uint64_t cluster_id, uint32_t shard) const;

  // For the pages that queries hold.
  Quota& incoming_memory() { return incoming_memory_; }
  // The threads on which all queries wait for other nodes.
  Executor& fan_out() { return fan_out_; }

 private:
  // The likeliest first.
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
  // Its threads mostly sleep. There are enough for eight requests that each ask all they may.
  Executor fan_out_{8 * storage::kMaxFanOut, Executor::Priority::kLow};
};

}  // namespace silverback::server::cluster
