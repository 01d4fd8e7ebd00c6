#pragma once

#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/broker.h"

namespace silverback::server::cluster {

// Keeps a connection to one of the brokers, and connects to the next when it breaks. Thread-safe.
class BrokerConnector {
 public:
  BrokerConnector(std::vector<std::string> urls, BrokerOptions options);
  ~BrokerConnector() { Close(); }

  // Returns the current connection. Without one, the error says how each broker failed. It is
  // PermissionDenied if every broker rejects this node's settings, and otherwise Unavailable.
  StatusOr<std::shared_ptr<Broker>> broker() const;
  const std::string& receipt_subject() const { return options_.receipt_subject; }

  // Switches to the next broker, unless there is no other or the connection is very new.
  void FailOver();
  // Disconnects permanently, which ends the calls in progress.
  void Close();

 private:
  void Run(const std::stop_token& stop);
  void RecordFailure(size_t url, const Status& failure);

  const std::vector<std::string> urls_;
  const BrokerOptions options_;

  mutable Mutex mutex_;
  std::shared_ptr<Broker> broker_ ABSL_GUARDED_BY(mutex_);
  SteadyClock::time_point connected_at_ ABSL_GUARDED_BY(mutex_);
  // The result of the last attempt to connect to each URL.
  std::vector<Status> failures_ ABSL_GUARDED_BY(mutex_);
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
