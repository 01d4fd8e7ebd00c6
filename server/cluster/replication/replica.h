#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/membership/view.h"
#include "silverback/server/cluster/node_folder.h"
#include "silverback/storage/database.h"

namespace silverback::server::cluster {

// This node's replica of one shard: a database, and its position in the shard's stream. Its files
// stay in place while a query holds it. Thread-safe.
class Replica {
 public:
  using State = v1::ShardCopy::State;

  // A replica that `is_new` was just copied or created, and answers no read without a barrier until
  // it has caught up.
  Replica(const NodeFolder& node_folder, ReplicaFolder folder,
          std::unique_ptr<storage::Database> database, bool is_new);
  ~Replica();

  uint32_t shard() const { return folder_.shard; }
  const std::string& path() const { return folder_.path; }
  storage::Database& database() const { return *database_; }
  ReplicaReport Report() const;

  // Waits until the replica has applied the barrier. Returns Aborted if it is still behind after
  // `timeout`, and Unavailable if it has stopped. Without a barrier, only a new replica fails.
  Status Await(const std::optional<storage::Position>& barrier, Milliseconds timeout);
  // Returns whether the value changed.
  bool SetLeaving(bool is_leaving) { return is_leaving_.exchange(is_leaving) != is_leaving; }
  // A replica that awaits replacement reports no synced position, so the stream is not trimmed.
  void set_awaits_replacement(bool awaits_replacement) { awaits_replacement_ = awaits_replacement; }
  // The destructor applies the disposal, once the last query has released the replica.
  void set_disposal(Disposal disposal) { disposal_ = disposal; }

  // The remaining methods are for the replica's Follower.

  storage::Position position() const;
  // The last entry that the stream is known to have.
  uint64_t stream_end() const;
  void SetStreamEnd(uint64_t sequence);
  // Call this once the database has logged the position.
  void SetApplied(storage::Position position);
  // While a reset is suspected, Await treats no barrier as reached.
  void SetSuspectsReset(bool suspects_reset);
  // Returns whether the state changed.
  bool SetState(State state, std::string_view problem = "");
  State state() const;

 private:
  const NodeFolder& node_folder_;
  const ReplicaFolder folder_;
  std::unique_ptr<storage::Database> database_;
  std::atomic<bool> is_leaving_ = false;
  std::atomic<bool> awaits_replacement_ = false;
  std::atomic<Disposal> disposal_ = Disposal::kKeep;

  mutable Mutex mutex_;
  CondVar advanced_;
  storage::Position position_ ABSL_GUARDED_BY(mutex_);
  uint64_t stream_end_ ABSL_GUARDED_BY(mutex_) = 0;
  State state_ ABSL_GUARDED_BY(mutex_) = v1::ShardCopy::STATE_CATCHING_UP;
  std::string problem_ ABSL_GUARDED_BY(mutex_);
  bool suspects_reset_ ABSL_GUARDED_BY(mutex_) = false;
  bool is_new_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server::cluster
