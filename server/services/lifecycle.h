#pragma once

#include <atomic>
#include <memory>

#include "silverback/base/status.h"

namespace silverback::server {

class DataStore;

// The state of the server: starting, serving or stopping. The ports open before the store does, so
// that probes and senders get a clear "not yet". Thread-safe.
class Lifecycle {
 public:
  explicit Lifecycle(bool is_in_cluster);
  ~Lifecycle();

  // Takes the opened store, which ends the starting state. Call it once.
  void FinishStart(std::unique_ptr<DataStore> store);
  void BeginStop() { stopping_ = true; }

  // Each check returns Unavailable, and includes the one before it. CheckStarted fails before
  // FinishStart, CheckServing also after BeginStop, and CheckReady also while a node of a cluster
  // is still fetching its shards.
  Status CheckStarted() const { return store().status(); }
  Status CheckServing() const;
  Status CheckReady() const;

  bool stopping() const { return stopping_; }
  bool is_in_cluster() const { return is_in_cluster_; }

 private:
  // A front end can ask for the state, but reaches the store only through a service.
  friend class AdminService;
  friend class ConfigReloader;
  friend class IngestService;
  friend class QueryService;

  // Returns Unavailable before FinishStart.
  StatusOr<DataStore*> store() const;

  const bool is_in_cluster_;
  std::unique_ptr<DataStore> owned_store_;
  std::atomic<DataStore*> store_ = nullptr;
  std::atomic<bool> stopping_ = false;
};

}  // namespace silverback::server
