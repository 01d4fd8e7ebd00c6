#pragma once

#include <optional>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/replication/replica_set.h"

namespace silverback::server::cluster {

// Applies the cluster configuration's policies to this node's replicas, and saves the configuration
// and the members in the CLUSTER file, so that the node can restart without brokers. Thread-safe.
class ConfigSyncer {
 public:
  // Applies the policies that were saved.
  ConfigSyncer(Membership& membership, ReplicaSet& replicas);

  // Applies and saves the latest view. A heartbeat must have succeeded before.
  Status Sync();

  // Makes the policies of this node's settings file the cluster's, if they were edited since the
  // node last read them, if the cluster has never had any, or if `always` is set. A new node does
  // not override policies that the cluster has.
  Status ProposePolicies(const std::optional<std::string>& file_policies, bool always);

  wire::NodeState state() const;

 private:
  void ApplyPolicies(const std::string& policies) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Save(const wire::NodeState& state) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Membership& membership_;
  ReplicaSet& replicas_;
  const bool is_new_node_;

  mutable Mutex mutex_;
  wire::NodeState state_ ABSL_GUARDED_BY(mutex_);
  std::string applied_policies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server::cluster
