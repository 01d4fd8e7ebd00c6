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

// This node's copy of one shard, and how far it has come. A query that holds it keeps its files in
// place. Thread-safe.
class Replica {
 public:
  using State = v1::ShardCopy::State;

  // One that `is_new` answers nothing before it has caught up.
  Replica(const NodeFolder& node_folder, ReplicaFolder folder,
          std::unique_ptr<storage::Database> database, bool is_new);
  ~Replica();

  uint32_t shard() const { return folder_.shard; }
  const std::string& path() const { return folder_.path; }
  storage::Database& database() const { return *database_; }
  ReplicaReport Report() const;

  // OK once it holds all up to the fence; without one, if it is whole. Aborted if it may yet get
  // there, and Unavailable if it will not.
  Status Await(const std::optional<storage::Position>& barrier, Milliseconds timeout);
  // Returns whether that is news.
  bool SetLeaving(bool is_leaving) { return is_leaving_.exchange(is_leaving) != is_leaving; }
  // Until it is replaced, it has the stream kept whole for its successor.
  void set_awaits_replacement(bool awaits_replacement) { awaits_replacement_ = awaits_replacement; }
  // For when nobody holds it any more.
  void set_disposal(Disposal disposal) { disposal_ = disposal; }

  // What follows is for its follower.

  storage::Position position() const;
  // The last entry that the stream is known to have.
  uint64_t head() const;
  void SetHead(uint64_t sequence);
  // Call it once the database has logged the position.
  void SetApplied(storage::Position position);
  // While it doubts that the stream is the one that it followed, it passes no fence.
  void SetSuspectsReset(bool suspects_reset);
  // Returns whether that is news.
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
  uint64_t head_ ABSL_GUARDED_BY(mutex_) = 0;
  State state_ ABSL_GUARDED_BY(mutex_) = v1::ShardCopy::STATE_CATCHING_UP;
  std::string problem_ ABSL_GUARDED_BY(mutex_);
  bool suspects_reset_ ABSL_GUARDED_BY(mutex_) = false;
  bool is_new_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server::cluster
