#pragma once

#include <atomic>
#include <cstdint>

#include "silverback/base/executor.h"
#include "silverback/storage/series/series_quota.h"

namespace silverback::server::cluster {

// What the followers of one node share. Thread-safe.
struct FollowerContext {
  explicit FollowerContext(const storage::SeriesQuota& quota) : quota(quota) {}

  // Whether the node has read the policies since it started. They may have changed while it was
  // down.
  bool knows_policies() const { return config_version > 0; }

  const storage::SeriesQuota& quota;
  // The version of the cluster configuration whose policies are in force.
  std::atomic<uint64_t> config_version = 0;
  // A follower that is catching up waits for several entries at once on these threads.
  Executor broker_reads{256};
};

}  // namespace silverback::server::cluster
