// The cluster as one node saw it at one moment.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/server/cluster/timing.h"
#include "silverback/server/cluster/wire.h"

namespace silverback::server::cluster {

using ReplicaReport = wire::Member::ReplicaReport;

// A write costs an entry for each shard that it touches, and a query a fence for each shard.
inline constexpr uint32_t kDefaultClusterShards = 8;
// Each costs a stream, and two threads a node.
inline constexpr uint32_t kMaxClusterShards = 256;

// It will not go on by itself, or not soon.
bool HasStopped(const ReplicaReport& report);

struct Member {
  const std::string& id() const { return record.node_id(); }
  bool is_live() const {
    return !record.has_stopped() && !record.has_lapsed() && silence < kLivenessTimeout;
  }
  // Null unless it reports on the shard.
  const ReplicaReport* ReportOn(uint32_t shard) const;
  // Null also if it is still waiting for its copy.
  const ReplicaReport* ReplicaOf(uint32_t shard) const;

  wire::Member record;
  uint64_t revision = 0;
  // Since its last renewal. It counts only time in which this node could have seen one.
  Milliseconds silence{0};
};

// Immutable.
class View {
 public:
  View(wire::ClusterConfig config, std::vector<Member> members);

  const wire::ClusterConfig& config() const { return config_; }
  uint32_t shard_count() const { return config_.shards_size(); }
  const wire::ClusterConfig::Shard& ShardConfigOf(uint32_t shard) const {
    return config_.shards(static_cast<int>(shard));
  }
  // The most that any member asks for, so that a change can go round node by node.
  uint32_t replication_factor() const { return replication_factor_; }

  // By id.
  const std::vector<Member>& members() const { return members_; }
  const Member* Find(std::string_view id) const;
  bool IsDrained(std::string_view id) const;

  const std::vector<std::string>& OwnersOf(uint32_t shard) const { return owners_[shard]; }
  bool Owns(std::string_view id, uint32_t shard) const;

  // It is live, and its copy follows the shard's present stream.
  bool Serves(const Member& member, uint32_t shard) const;
  std::vector<const Member*> ServingMembers(uint32_t shard) const;
  // There is an owner, and each serves the shard and means to keep it.
  bool IsServedByOwners(uint32_t shard) const;
  // Some copy has found that the stream is not the one that it followed.
  bool IsReset(uint32_t shard) const;
  // Unavailable, with the reason, unless a write can be acknowledged.
  Status CheckWritable(uint32_t shard) const;

 private:
  const wire::ClusterConfig config_;
  std::vector<Member> members_;
  uint32_t replication_factor_ = 1;
  std::vector<std::vector<std::string>> owners_;
};

}  // namespace silverback::server::cluster
