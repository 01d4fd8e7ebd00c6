#pragma once

#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/mutex.h"
#include "silverback/server/cluster/membership/config_syncer.h"
#include "silverback/server/cluster/peers.h"

namespace silverback::server::cluster {

// At each new view, acquires the replicas that this node should have and drops the others, as
// plan.h decides. It runs on threads of its own.
class ReplicaReconciler {
 public:
  // The reconciler first proposes `file_policies` to the cluster.
  ReplicaReconciler(Membership& membership, ReplicaSet& replicas, ConfigSyncer& config_syncer,
                    Peers& peers, std::optional<std::string> file_policies);

 private:
  struct ShardState {
    bool is_acquiring = false;
    bool was_leaving = false;
    SteadyClock::time_point not_before;
    Milliseconds backoff{0};
    Status last_failure;
  };

  void Run(const std::stop_token& stop);
  void Reconcile(const Membership::ViewPtr& view, uint32_t shard, const std::stop_token& stop);
  Status Acquire(const View& view, uint32_t shard, const std::stop_token& stop);
  Status CopyFrom(const View& view, const Member& donor, uint32_t shard,
                  const std::optional<ReplicaReport>& local, const std::stop_token& stop);
  void FinishAcquire(uint32_t shard, const Status& acquired);

  Membership& membership_;
  ReplicaSet& replicas_;
  ConfigSyncer& config_syncer_;
  Peers& peers_;
  std::optional<std::string> pending_policies_;

  Mutex mutex_;
  std::vector<ShardState> shards_ ABSL_GUARDED_BY(mutex_);  // By shard.
  Executor transfers_{2};
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
