#pragma once

#include <memory>
#include <optional>
#include <thread>

#include "silverback/server/cluster/membership/membership.h"
#include "silverback/server/cluster/replication/follower_context.h"
#include "silverback/server/cluster/replication/replica.h"

namespace silverback::server::cluster {

// Applies a shard's stream to a replica, in order, on a thread of its own.
//
// Entries arrive on the stream's feed, a plain subject that may drop some. The follower reads the
// missing ones from the stream by sequence. So the brokers keep no consumer for it: its only state
// is the position in the replica's log.
class Follower {
 public:
  Follower(std::shared_ptr<Replica> replica, Membership& membership, FollowerContext& context);

  void RequestStop() { thread_.request_stop(); }

 private:
  void Run(const std::stop_token& stop);
  // Applies entries until the connection or the epoch changes, or there is a fault.
  Status Follow(const std::stop_token& stop);
  Status EnterEpoch(const wire::ClusterConfig::Shard& shard_config);
  // Checks that the stream is the one that the replica has followed, and applies the rest of it.
  Status CatchUp(Broker& broker, const std::string& stream, bool checks_entry,
                 const std::stop_token& stop);
  Status CheckLastAppliedEntry(Broker& broker, const std::string& stream);
  Status Apply(Broker& broker, const BrokerMessage& stored);
  Status AwaitPolicies(uint64_t version);
  Status ApplyChange(const wire::Change& change, wire::Outcome& outcome);

  // Puts the replica into `state`, and returns `problem` as an error. A reset takes effect only
  // once it has lasted for kResetGracePeriod.
  Status ReportFault(Replica::State state, std::string_view problem);
  void SuspectReset();
  void SetHealthy(Replica::State state);

  const std::shared_ptr<Replica> replica_;
  Membership& membership_;
  FollowerContext& context_;

  // Since when the stream has looked reset, and how long after that the next broker is tried.
  std::optional<SteadyClock::time_point> suspected_since_;
  Milliseconds failover_delay_{0};
  bool was_full_ = false;
  Bytes buffer_;
  storage::WriteBatch batch_;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
