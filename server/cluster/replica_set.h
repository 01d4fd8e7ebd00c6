#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "silverback/server/cluster/follower.h"

namespace silverback::server::cluster {

// The copies that this node has, and the background work on them. Thread-safe, but changes to one
// shard must take turns.
class ReplicaSet {
 public:
  using Ptr = std::shared_ptr<Replica>;

  ReplicaSet(storage::Options options, const storage::Clock& clock, NodeFolder& folder,
             Membership& membership);
  ~ReplicaSet() { Stop(); }

  // Recovers the copies in the folder, and starts them.
  Status Open();
  // Stops them, and empties their logs.
  Status Close();

  // Null if there is none.
  Ptr Find(uint32_t shard) const;
  std::vector<Ptr> All() const;
  void Report(wire::Member& record) const;
  storage::Commons& commons() const { return *commons_; }
  const storage::Options& options() const { return options_; }
  NodeFolder& folder() const { return folder_; }

  // Each of these adds a copy in place of any that the shard has, which meets `fate`.
  Status AddEmpty(uint32_t shard, uint64_t epoch, Replica::Fate fate);
  // Takes a scratch folder that holds a copy. With `must_be_intact` it refuses one that has losses.
  Status Add(uint32_t shard, const std::string& scratch, Replica::Fate fate, bool must_be_intact);
  void Drop(uint32_t shard, Replica::Fate fate);
  // Tells the others why an owner has no copy yet. Empty for no reason.
  void NoteObstacle(uint32_t shard, std::string_view obstacle);

  void SetPolicies(storage::Policies policies);
  std::shared_ptr<const storage::Policies> policies() const;
  // Until then nothing expires, as the cluster's policies may have changed while the node was down.
  void TrustPolicies() { trusts_policies_ = true; }

 private:
  struct Held {
    Ptr replica;
    std::unique_ptr<Follower> follower;
  };

  StatusOr<std::unique_ptr<storage::Database>> OpenDatabase(const std::string& path) const;
  Status Recover(const CopyFolder& copy);
  void Hold(const CopyFolder& copy, std::unique_ptr<storage::Database> database, bool is_new,
            Replica::Fate fate);
  void StartBackgroundJobs();
  void Stop();

  const storage::Options options_;
  const storage::Clock& clock_;
  NodeFolder& folder_;
  Membership& membership_;
  const std::shared_ptr<storage::Commons> commons_;
  std::atomic<bool> trusts_policies_ = false;

  mutable std::mutex mutex_;
  std::shared_ptr<const storage::Policies> policies_ = std::make_shared<storage::Policies>();
  std::map<uint32_t, Held> held_;
  std::map<uint32_t, std::string> obstacles_;
  std::vector<std::jthread> jobs_;
};

}  // namespace silverback::server::cluster
