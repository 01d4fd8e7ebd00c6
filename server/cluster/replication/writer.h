#pragma once

#include <cstdint>
#include <vector>

#include "silverback/server/cluster/read/router.h"
#include "silverback/server/cluster/replication/publisher.h"

namespace silverback::server::cluster {

// Turns writes and deletions into changes to shards, and publishes them. It checks --max-future and
// the series limits here, once, so that every replica gets the same samples. It also refuses
// expired samples, though each replica checks that again by its own clock. Thread-safe.
class Writer {
 public:
  Writer(Membership& membership, Publisher& publisher, Router& router)
      : membership_(membership), publisher_(publisher), router_(router) {}

  // These have the contracts of storage::Database's Write and Delete. Write refuses samples that
  // are after `latest_time` or have expired.
  StatusOr<uint64_t> Write(storage::WriteBatch& batch, int64_t latest_time,
                           const storage::Retention& retention);
  StatusOr<storage::Deletion> Delete(const storage::Selector& selector, TimeRange range);

 private:
  // Asks `node` which of the runs are of new series that it has no room for, and refuses those. If
  // the node lacks the room only for a moment, it also sets `shortage` to the error for the sender.
  Status CheckSeriesLimits(const Member& node, uint32_t shard, storage::WriteBatch& batch,
                           std::span<const uint32_t> picked, Status& shortage);

  Membership& membership_;
  Publisher& publisher_;
  Router& router_;
};

}  // namespace silverback::server::cluster
