#pragma once

#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/server/cluster/membership/state_keeper.h"
#include "silverback/server/cluster/peers.h"

namespace silverback::server::cluster {

// Gets this node the copies that it should have, and rids it of the others, on threads of its own.
class ReplicaReconciler {
 public:
  // It first offers the `file_policies` to the cluster.
  ReplicaReconciler(Membership& membership, ReplicaSet& replicas, StateKeeper& keeper, Peers& peers,
                    std::optional<std::string> file_policies);

 private:
  struct Chore {
    bool is_busy = false;
    bool was_leaving = false;
    Ticker::time_point not_before;
    Wait pause{0};
    Status last_failure;
  };

  void Run(const std::stop_token& stop);
  void Tend(const Membership::ViewPtr& view, uint32_t shard, const std::stop_token& stop);
  Status Acquire(const View& view, uint32_t shard, const std::stop_token& stop);
  Status CopyFrom(const View& view, const Member& donor, uint32_t shard,
                  const std::optional<CopyReport>& own, const std::stop_token& stop);
  void Conclude(uint32_t shard, const Status& acquired);

  Membership& membership_;
  ReplicaSet& replicas_;
  StateKeeper& keeper_;
  Peers& peers_;
  std::optional<std::string> unoffered_;

  std::mutex mutex_;
  std::vector<Chore> chores_;  // By shard.
  Executor transfers_{2};
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
