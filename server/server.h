#pragma once

#include <memory>
#include <string>
#include <thread>

#include "silverback/server/config/settings.h"
#include "silverback/server/front_end.h"
#include "silverback/server/rules/rule_service.h"
#include "silverback/server/scrape/scrape_manager.h"

namespace silverback::server {

// Wires a store, the services and the front ends together, and starts and stops them in order.
class Server {
 public:
  // Listens, recovers the data folder, and joins the cluster if there is one. Only the wait for a
  // cluster heeds `interrupt`.
  static StatusOr<std::unique_ptr<Server>> Start(const Settings& settings,
                                                 const Interrupt& interrupt = NeverInterrupt);
  // Returns OK once the server is ready, and then tells gRPC's health service. A single server is
  // ready when Start returns, but a node may have shards to fetch first.
  Status CheckReady();

  // Stops the front ends, if Stop has not.
  ~Server();

  // Reloads the Prometheus configuration, the policies and the tokens, and logs the outcome.
  void Reload();

  // Lets the requests in progress finish, and empties the log.
  Status Stop();

  std::string http_address() const { return http_->address().ToString(); }
  std::string grpc_address() const { return grpc_->address().ToString(); }

 private:
  explicit Server(const Settings& settings);

  Services services() { return {ingest_, query_, admin_, rules_, scrapes_}; }
  Status Listen(const Settings& settings);
  Status OpenStore(const Settings& settings, const Interrupt& interrupt);
  void StopFrontEnds();

  const SystemClock clock_;
  AccessControl access_;
  RequestQuotas quotas_;
  Lifecycle lifecycle_;
  // `lifecycle_` owns the store. This is null until it is open.
  DataStore* store_ = nullptr;
  IngestService ingest_;
  QueryService query_;
  AdminService admin_;
  RuleService rules_;
  ScrapeManager scrapes_;

  std::unique_ptr<FrontEnd> http_;
  std::unique_ptr<FrontEnd> grpc_;
  std::unique_ptr<FrontEnd> graphite_;  // May be null.

  // The threads come last, so that they end before anything that their tasks use is destroyed.
  WorkloadExecutors executors_;
  std::jthread event_log_flusher_;
  std::jthread self_monitor_;
};

}  // namespace silverback::server
