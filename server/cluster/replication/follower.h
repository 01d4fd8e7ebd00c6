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
// Entries come over the stream's feed, which may lose some, and what is missing is read from the
// stream by its number. So the brokers keep nothing for a reader: the position in the replica's log
// is all the state there is.
class Follower {
 public:
  Follower(std::shared_ptr<Replica> replica, Membership& membership, FollowerContext& context);

  void RequestStop() { thread_.request_stop(); }

 private:
  void Run(const std::stop_token& stop);
  // Until the connection or the epoch changes, or there is a fault.
  Status Follow(const std::stop_token& stop);
  Status EnterEpoch(const wire::ClusterConfig::Shard& shard_config);
  // Checks that the stream is the one that the replica has followed, and applies the rest of it.
  Status CatchUp(Broker& broker, const std::string& stream, bool checks_entry,
                 const std::stop_token& stop);
  Status CheckLastAppliedEntry(Broker& broker, const std::string& stream);
  Status Apply(Broker& broker, const BrokerMessage& stored);
  Status AwaitPolicies(uint64_t version);
  Status ApplyChange(const wire::Change& change, wire::Outcome& outcome);

  // Makes it the replica's state, but a reset only once it has lasted. Gives an error to pass on.
  Status ReportFault(Replica::State state, std::string_view problem);
  void SuspectReset();
  void SetHealthy(Replica::State state);

  const std::shared_ptr<Replica> replica_;
  Membership& membership_;
  FollowerContext& context_;

  std::optional<SteadyClock::time_point> suspected_since_;
  Milliseconds failover_delay_{0};
  bool was_full_ = false;
  Bytes buffer_;
  storage::WriteBatch batch_;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
