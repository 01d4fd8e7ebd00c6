#pragma once

#include <mutex>
#include <optional>
#include <string>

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
  // These require `mutex_`.
  void ApplyPolicies(const std::string& policies);
  Status Save(const wire::NodeState& state);

  Membership& membership_;
  ReplicaSet& replicas_;
  const bool is_new_node_;

  mutable std::mutex mutex_;
  wire::NodeState state_;
  std::string applied_policies_;
};

}  // namespace silverback::server::cluster
