#pragma once

#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/broker.h"

namespace silverback::server::cluster {

// Keeps a connection to one of the brokers, going on to the next when it breaks. Thread-safe.
class BrokerConnector {
 public:
  BrokerConnector(std::vector<std::string> urls, BrokerOptions options);
  ~BrokerConnector() { Close(); }

  // Without a connection, the error tells how each broker failed. It is Unavailable unless each
  // refuses this node as it is set up.
  StatusOr<std::shared_ptr<Broker>> broker() const;
  const std::string& receipt_subject() const { return options_.receipt_subject; }

  // Goes on to the next broker, if there is another and this one has had a chance.
  void FailOver();
  // For good. It ends the calls in progress.
  void Close();

 private:
  void Run(const std::stop_token& stop);
  void RecordFailure(size_t url, const Status& failure);

  const std::vector<std::string> urls_;
  const BrokerOptions options_;

  mutable Mutex mutex_;
  std::shared_ptr<Broker> broker_ ABSL_GUARDED_BY(mutex_);
  SteadyClock::time_point connected_at_ ABSL_GUARDED_BY(mutex_);
  std::vector<Status> failures_ ABSL_GUARDED_BY(mutex_);  // Of the last attempt at each.
  std::jthread thread_;
};

}  // namespace silverback::server::cluster
