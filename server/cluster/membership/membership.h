#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <thread>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/broker_connector.h"
#include "silverback/server/cluster/membership/view.h"
#include "silverback/server/config/settings.h"

namespace silverback::server::cluster {

// Runs this node's heartbeat, which renews its lease and reads the cluster configuration and the
// other nodes' leases into a new View. A lease's age is the time for which this node has seen it
// unchanged, so the nodes' clocks need not agree. Thread-safe.
class Membership {
 public:
  using ViewPtr = std::shared_ptr<const View>;
  // Adds the state of the node's replicas to its member record, at each heartbeat.
  using Reporter = std::function<void(wire::Member&)>;

  // `saved` gives the first view, which has no shards if the node is new. A new node founds the
  // cluster if there is none yet. If `shard_count` is given, the cluster must have that many.
  Membership(BrokerConnector& connector, const ClusterSettings& settings,
             const std::string& address, const wire::NodeState& saved,
             std::optional<uint32_t> shard_count);

  void Start(Reporter report);
  // Tells the other nodes, if a broker answers, that this one has stopped. Its lease keeps running.
  void Stop();

  const std::string& cluster() const { return cluster_; }
  const std::string& self() const { return identity_.node_id(); }
  BrokerConnector& connector() const { return connector_; }

  ViewPtr view() const;
  // Waits for a view that came from the brokers and is not `last`. Returns null on a stop request.
  ViewPtr NextView(const ViewPtr& last, const std::stop_token& stop) const;
  // Returns the view as soon as it meets `condition`, or as it is at the deadline. `condition` runs
  // under this object's lock.
  ViewPtr AwaitView(absl::FunctionRef<bool(const View&)> condition,
                    SteadyClock::time_point deadline) const;
  // The result of the last heartbeat. FailedPrecondition means that the node must not be in this
  // cluster, for example because its folder belongs to another.
  Status heartbeat_status() const;
  // Whether any heartbeat has succeeded since the node started.
  bool has_had_heartbeat() const;
  // Whether a heartbeat has succeeded so lately that the other nodes take this one for live.
  bool is_live() const;

  // Makes the next heartbeat come early, so that the other nodes soon learn of a change.
  void RequestHeartbeat();
  // Runs a heartbeat on the caller's thread.
  Status Refresh();
  // Changes the cluster configuration by compare-and-swap. `change` is called again if another node
  // wrote first.
  Status UpdateConfig(absl::FunctionRef<Status(wire::ClusterConfig&)> change);

 private:
  // The last revision seen of a member's record, and how long it has been unchanged.
  struct ObservedLease {
    uint64_t revision = 0;
    Milliseconds silence{0};
  };

  void Run(const std::stop_token& stop);
  void RecordHeartbeat(const Status& status) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<ViewPtr> Heartbeat(Broker& broker) ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);
  StatusOr<wire::ClusterConfig> ReadConfig(Broker& broker)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);
  Status RestoreMembers(Broker& broker, const View& known) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);
  Status CheckIdIsUnique(Broker& broker, Milliseconds elapsed)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);
  Status RenewLease(Broker& broker, bool has_stopped)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);
  StatusOr<std::vector<Member>> ReadMembers(Broker& broker, Milliseconds elapsed)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(heartbeat_mutex_);

  BrokerConnector& connector_;
  const std::string cluster_;
  const std::optional<uint32_t> shard_count_;
  wire::Member identity_;
  Reporter report_;

  // Held for a whole heartbeat, with its calls to the broker and to `report_`.
  Mutex heartbeat_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  SteadyClock::time_point last_heartbeat_ ABSL_GUARDED_BY(heartbeat_mutex_) = SteadyClock::now();
  // When a new node stops waiting for another to restore the configuration, and founds a cluster.
  std::optional<SteadyClock::time_point> bootstrap_at_ ABSL_GUARDED_BY(heartbeat_mutex_);
  std::map<std::string, ObservedLease> observed_ ABSL_GUARDED_BY(heartbeat_mutex_);
  // The lease of another node that has this node's id, and whether it was seen to be renewed.
  ObservedLease duplicate_ ABSL_GUARDED_BY(heartbeat_mutex_);
  bool duplicate_renews_ ABSL_GUARDED_BY(heartbeat_mutex_) = false;

  mutable Mutex mutex_;
  mutable std::condition_variable_any changed_;
  ViewPtr view_ ABSL_GUARDED_BY(mutex_);
  Status heartbeat_status_ ABSL_GUARDED_BY(mutex_) =
      absl::UnavailableError("no broker has answered yet");
  bool has_had_heartbeat_ ABSL_GUARDED_BY(mutex_) = false;
  SteadyClock::time_point live_until_ ABSL_GUARDED_BY(mutex_);
  bool is_heartbeat_requested_ ABSL_GUARDED_BY(mutex_) = false;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
