#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <thread>

#include "silverback/server/cluster/link.h"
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
  Membership(Link& link, const ClusterSettings& settings, const std::string& address,
             const wire::NodeState& saved, std::optional<uint32_t> shard_count);

  void Start(Reporter report);
  // Tells the others, if it can, that the node has stopped. Its lease runs on.
  void Stop();

  const std::string& cluster() const { return cluster_; }
  const std::string& self() const { return identity_.node_id(); }
  Link& link() const { return link_; }

  ViewPtr view() const;
  // Waits for one that came from the brokers and is not `last`. Null once told to stop.
  ViewPtr NextView(const ViewPtr& last, const std::stop_token& stop) const;
  // The view once `is_good` holds of it, or as it is at the deadline.
  ViewPtr AwaitView(absl::FunctionRef<bool(const View&)> is_good,
                    Ticker::time_point deadline) const;
  // How the last renewal went. FailedPrecondition if the node must not be in this cluster.
  Status contact() const;
  bool has_had_contact() const;

  // Has the next renewal come soon, as there is news.
  void Hurry();
  // Renews now.
  Status Refresh();
  // Changes the charter. `change` may be called again, if another node was first.
  Status Amend(absl::FunctionRef<Status(wire::Charter&)> change);

 private:
  struct Sighting {
    uint64_t revision = 0;
    Wait silence{0};
  };

  void Run(const std::stop_token& stop);
  void NoteContact(const Status& status);
  // These require `beat_mutex_`.
  StatusOr<ViewPtr> Beat(Broker& broker);
  StatusOr<wire::Charter> ReadCharter(Broker& broker);
  Status PutMembersBack(Broker& broker, const View& known) const;
  Status CheckIdIsOurs(Broker& broker, Wait elapsed);
  Status Renew(Broker& broker, bool has_stopped);
  StatusOr<std::vector<Member>> ReadMembers(Broker& broker, Wait elapsed);

  Link& link_;
  const std::string cluster_;
  const std::optional<uint32_t> shard_count_;
  wire::Member identity_;
  Reporter report_;

  std::mutex beat_mutex_;
  Ticker::time_point last_beat_ = Ticker::now();
  std::optional<Ticker::time_point> found_at_;
  std::map<std::string, Sighting> sightings_;
  Sighting namesake_;
  bool namesake_renews_ = false;

  mutable std::mutex mutex_;
  mutable std::condition_variable_any changed_;
  ViewPtr view_;
  Status contact_ = absl::UnavailableError("no broker has answered yet");
  bool has_had_contact_ = false;
  bool is_hurried_ = false;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
