#pragma once

#include <thread>
#include <vector>

#include "silverback/server/cluster/membership.h"

namespace silverback::server::cluster {

// The work that one node does for all: making and trimming streams, and ending leases. It falls to
// the first live node. No harm is done if two think that they are.
class Caretaker {
 public:
  explicit Caretaker(Membership& membership);

 private:
  void Run(const std::stop_token& stop);
  Status MakeStreams(Broker& broker, const View& view);
  Status EndLeases(Broker& broker, const View& view);
  Status TrimStreams(Broker& broker, const View& view);

  Membership& membership_;
  std::vector<storage::Position> trimmed_;  // By shard.
  Ticker::time_point next_trim_;
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
