#pragma once

#include <mutex>
#include <optional>
#include <string>

#include "silverback/server/cluster/replication/replica_set.h"

namespace silverback::server::cluster {

// Keeps the node in step with the charter: the policies of its copies, and what it will know of the
// cluster after a restart. Thread-safe.
class StateKeeper {
 public:
  // Gives the copies the policies that were saved.
  StateKeeper(Membership& membership, ReplicaSet& replicas);

  // Takes the latest view, which must have come from the brokers.
  Status Follow();

  // Makes the policies of this node's settings file the cluster's, if they were edited since the
  // node last saw them, or `always`. A new node does not overrule policies that the cluster has.
  Status Offer(const std::optional<std::string>& file_policies, bool always);

  wire::NodeState state() const;

 private:
  // These require `mutex_`.
  void Enact(const std::string& policies);
  Status Save(const wire::NodeState& state);

  Membership& membership_;
  ReplicaSet& replicas_;
  const bool joined_just_now_;

  mutable std::mutex mutex_;
  wire::NodeState state_;
  std::string enacted_;
};

}  // namespace silverback::server::cluster
