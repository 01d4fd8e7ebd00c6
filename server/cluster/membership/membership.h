#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <thread>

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
  void RecordHeartbeat(const Status& status);
  // These require `beat_mutex_`.
  StatusOr<ViewPtr> Heartbeat(Broker& broker);
  StatusOr<wire::ClusterConfig> ReadConfig(Broker& broker);
  Status RestoreMembers(Broker& broker, const View& known) const;
  Status CheckIdIsUnique(Broker& broker, Milliseconds elapsed);
  Status RenewLease(Broker& broker, bool has_stopped);
  StatusOr<std::vector<Member>> ReadMembers(Broker& broker, Milliseconds elapsed);

  BrokerConnector& connector_;
  const std::string cluster_;
  const std::optional<uint32_t> shard_count_;
  wire::Member identity_;
  Reporter report_;

  std::mutex heartbeat_mutex_;
  SteadyClock::time_point last_heartbeat_ = SteadyClock::now();
  std::optional<SteadyClock::time_point> bootstrap_at_;
  std::map<std::string, ObservedLease> observed_;
  ObservedLease duplicate_;
  bool duplicate_renews_ = false;

  mutable std::mutex mutex_;
  mutable std::condition_variable_any changed_;
  ViewPtr view_;
  Status heartbeat_status_ = absl::UnavailableError("no broker has answered yet");
  bool has_had_heartbeat_ = false;
  bool is_heartbeat_requested_ = false;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
