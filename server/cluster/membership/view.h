// The cluster as one node saw it at one moment.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/server/cluster/membership/feature_level.h"
#include "silverback/server/cluster/timing.h"
#include "silverback/server/cluster/wire.h"

namespace silverback::server::cluster {

using ReplicaReport = wire::Member::ReplicaReport;

// The default is low, because a write costs an entry for each shard that it touches, and a query a
// read barrier for every shard.
inline constexpr uint32_t kDefaultClusterShards = 8;
// Each shard costs a stream, and up to two threads on every node.
inline constexpr uint32_t kMaxClusterShards = 256;

// Whether the replica has stopped applying its stream: it found a gap or a reset, or cannot apply
// an entry.
bool HasStopped(const ReplicaReport& report);

struct Member {
  const std::string& id() const { return record.node_id(); }
  bool is_live() const {
    return !record.has_stopped() && !record.has_lapsed() && silence < kLivenessTimeout;
  }
  // Returns null if the node reports nothing on the shard.
  const ReplicaReport* ReportOn(uint32_t shard) const;
  // Like ReportOn, but also returns null if the node is still waiting to get its replica.
  const ReplicaReport* ReplicaOf(uint32_t shard) const;

  wire::Member record;
  uint64_t revision = 0;
  // The time since the lease was last renewed. Only time in which this node could have seen a
  // renewal counts.
  Milliseconds silence{0};
};

// The configuration, the members, and the owners of each shard that follow from them. Immutable.
class View {
 public:
  View(wire::ClusterConfig config, std::vector<Member> members);

  const wire::ClusterConfig& config() const { return config_; }
  uint32_t shard_count() const { return config_.shards_size(); }
  const wire::ClusterConfig::Shard& ShardConfigOf(uint32_t shard) const {
    return config_.shards(static_cast<int>(shard));
  }
  // The highest --replicas of any member, so that it can be changed one node at a time.
  uint32_t replication_factor() const { return replication_factor_; }

  // The members are sorted by id.
  const std::vector<Member>& members() const { return members_; }
  const Member* Find(std::string_view id) const;
  bool IsDrained(std::string_view id) const;

  const std::vector<std::string>& OwnersOf(uint32_t shard) const { return owners_[shard]; }
  bool Owns(std::string_view id, uint32_t shard) const;

  // Whether the member is live, and its replica has caught up with the shard's current stream.
  bool Serves(const Member& member, uint32_t shard) const;
  std::vector<const Member*> ServingMembers(uint32_t shard) const;
  // Whether the shard has owners, and each of them serves it and is not leaving.
  bool IsServedByOwners(uint32_t shard) const;
  // Whether a live replica has found that the stream is gone, or has lost entries that it applied.
  bool IsReset(uint32_t shard) const;
  // Returns Unavailable, with the reason, unless a write to the shard can be acknowledged.
  Status CheckWritable(uint32_t shard) const;
  // Returns FailedPrecondition, naming a node, unless every member has announced `level` or a
  // higher one. That includes those that are down, as they will apply what they have missed.
  Status CheckAllKnow(FeatureLevel level) const;

 private:
  const wire::ClusterConfig config_;
  std::vector<Member> members_;
  uint32_t replication_factor_ = 1;
  std::vector<std::vector<std::string>> owners_;
};

}  // namespace silverback::server::cluster
