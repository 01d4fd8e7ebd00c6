#pragma once

#include <cstdint>
#include <vector>

#include "silverback/server/cluster/read/router.h"
#include "silverback/server/cluster/replication/publisher.h"

namespace silverback::server::cluster {

// Turns writes and deletions into changes to shards. Whatever depends on a clock, on policies or on
// a node's limits is decided here, once, so that every copy is given the same samples. Thread-safe.
class Writer {
 public:
  Writer(Membership& membership, Publisher& publisher, Router& router)
      : membership_(membership), publisher_(publisher), router_(router) {}

  // As storage::Database's. Samples after `latest_time` are refused, and those that have expired.
  StatusOr<uint64_t> Write(storage::WriteBatch& batch, int64_t latest_time,
                           const storage::Retention& retention);
  StatusOr<storage::Deletion> Delete(const storage::Selector& selector, TimeRange range);

 private:
  // Refuses the series that are new to a copy whose node has no room for them.
  Status CheckSeriesLimits(const Member& node, uint32_t shard, storage::WriteBatch& batch,
                           std::span<const uint32_t> picked);

  Membership& membership_;
  Publisher& publisher_;
  Router& router_;
};

}  // namespace silverback::server::cluster
