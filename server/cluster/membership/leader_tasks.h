#pragma once

#include <absl/functional/function_ref.h>

#include <thread>
#include <vector>

#include "silverback/server/cluster/read/router.h"
#include "silverback/server/cluster/replication/publisher.h"

namespace silverback::server::cluster {

// The work that one node does for the whole cluster: creating and trimming streams, and expiring
// leases. The leader is the live node with the lowest id. There is no election, because it does no
// harm if two nodes both act as leader.
class LeaderTasks {
 public:
  LeaderTasks(Membership& membership, Publisher& publisher, Router& router);

 private:
  struct TrimState {
    storage::Position last_barrier;  // The barrier that was appended after the last trim.
    uint32_t deferrals = 0;          // How many trims have been put off since then.
  };

  using Task = absl::FunctionRef<Status(Broker&, const View&)>;

  // Runs `task` at each new view in which this node is the leader.
  void Run(const std::stop_token& stop, Task task);
  Status CreateStreams(Broker& broker, const View& view);
  Status ExpireLeases(Broker& broker, const View& view);
  Status TrimStreams(Broker& broker, const View& view, const std::stop_token& stop);
  Status Trim(Broker& broker, const View& view, uint32_t shard, storage::Position point,
              const Interrupt& interrupt);

  Membership& membership_;
  Publisher& publisher_;
  Router& router_;
  std::vector<TrimState> trim_states_;  // By shard.
  SteadyClock::time_point next_trim_;
  std::jthread control_thread_;
  std::jthread trim_thread_;  // Trimming has its own thread, because it waits for this node's disk.
};

}  // namespace silverback::server::cluster
