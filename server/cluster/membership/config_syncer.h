#pragma once

#include <optional>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/replication/replica_set.h"

namespace silverback::server::cluster {

// Keeps the node in step with the charter: the policies of its copies, and what it will know of the
// cluster after a restart. Thread-safe.
class ConfigSyncer {
 public:
  // Gives the copies the policies that were saved.
  ConfigSyncer(Membership& membership, ReplicaSet& replicas);

  // Takes the latest view, which must have come from the brokers.
  Status Sync();

  // Makes the policies of this node's settings file the cluster's, if they were edited since the
  // node last saw them, or `always`. A new node does not overrule policies that the cluster has.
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
