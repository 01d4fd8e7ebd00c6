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

// Renews this node's lease, and with each renewal reads the charter and the leases of the others.
// No clocks are compared. Thread-safe.
class Membership {
 public:
  using ViewPtr = std::shared_ptr<const View>;
  // Adds what the node has to its record.
  using Reporter = std::function<void(wire::Member&)>;

  // `saved` gives the first view, which has no shards if the node is new. A new node founds the
  // cluster if nobody has. If `shard_count` is given, the cluster must have it.
  Membership(BrokerConnector& connector, const ClusterSettings& settings,
             const std::string& address, const wire::NodeState& saved,
             std::optional<uint32_t> shard_count);

  void Start(Reporter report);
  // Tells the others, if it can, that the node has stopped. Its lease runs on.
  void Stop();

  const std::string& cluster() const { return cluster_; }
  const std::string& self() const { return identity_.node_id(); }
  BrokerConnector& connector() const { return connector_; }

  ViewPtr view() const;
  // Waits for one that came from the brokers and is not `last`. Null once told to stop.
  ViewPtr NextView(const ViewPtr& last, const std::stop_token& stop) const;
  // The view once `is_good` holds of it, or as it is at the deadline.
  ViewPtr AwaitView(absl::FunctionRef<bool(const View&)> condition,
                    SteadyClock::time_point deadline) const;
  // How the last renewal went. FailedPrecondition if the node must not be in this cluster.
  Status heartbeat_status() const;
  bool has_had_heartbeat() const;

  // Has the next renewal come soon, as there is news.
  void RequestHeartbeat();
  // Renews now.
  Status Refresh();
  // Changes the charter. `change` may be called again, if another node was first.
  Status UpdateConfig(absl::FunctionRef<Status(wire::ClusterConfig&)> change);

 private:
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
  std::optional<SteadyClock::time_point> bootstrap_at_ ABSL_GUARDED_BY(heartbeat_mutex_);
  std::map<std::string, ObservedLease> observed_ ABSL_GUARDED_BY(heartbeat_mutex_);
  ObservedLease duplicate_ ABSL_GUARDED_BY(heartbeat_mutex_);
  bool duplicate_renews_ ABSL_GUARDED_BY(heartbeat_mutex_) = false;

  mutable Mutex mutex_;
  mutable std::condition_variable_any changed_;
  ViewPtr view_ ABSL_GUARDED_BY(mutex_);
  Status heartbeat_status_ ABSL_GUARDED_BY(mutex_) =
      absl::UnavailableError("no broker has answered yet");
  bool has_had_heartbeat_ ABSL_GUARDED_BY(mutex_) = false;
  bool is_heartbeat_requested_ ABSL_GUARDED_BY(mutex_) = false;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
