#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "silverback/base/executor.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// A class of requests that has threads of its own, so that slow queries cannot hold up ingest, and
// neither can hold up a health check.
enum class Workload : uint8_t {
  kIngest,
  kQuery,   // These requests count against --max-queries.
  kAdmin,   // Deletions, snapshots and compactions may take long.
  kStatus,  // Statistics and the page's files take little time.
  kProbe,   // Health checks and constant replies take none.
  kPeer,    // Nodes that wait for each other would deadlock if they shared the threads of queries.
};

// Returns how many queries can run at once.
size_t QueryThreadCount();

// One executor for each workload. Thread-safe.
class WorkloadExecutors {
 public:
  explicit WorkloadExecutors(const Settings& settings);

  Executor& operator[](Workload workload) { return executors_[static_cast<size_t>(workload)]; }

  // Returns whether the workload seldom waits for the disk or the network, so that an event loop
  // may run its requests itself.
  bool MayRunInline(Workload workload) const {
    return !is_in_cluster_ &&
           (workload == Workload::kQuery || (workload == Workload::kIngest && !syncs_always_));
  }
  // Returns how many threads serve HTTP connections. Each may keep the buffers of a write, so they
  // are no more than the ingest threads.
  size_t event_loop_count() const {
    return std::min(CoreCount(), executors_[static_cast<size_t>(Workload::kIngest)].max_threads());
  }

 private:
  const bool syncs_always_;
  const bool is_in_cluster_;
  std::array<Executor, 6> executors_;
};

}  // namespace silverback::server
