// The layout of a node's data folder. Each replica in it is a data folder of its own, with one
// shard.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server::cluster {

inline constexpr const char* kNodeStateName = "/CLUSTER";
inline constexpr const char* kReplicasName = "/copies";

struct ReplicaFolder {
  // A replica that replaces another gets a higher number.
  static ReplicaFolder In(const std::string& node_folder, uint32_t shard, uint64_t number);

  uint32_t shard = 0;
  uint64_t number = 0;
  std::string path;
};

// What happens to a replica's folder once the replica is closed.
enum class Disposal : uint8_t {
  kKeep,
  kRemove,
  kSetAsideForAWeek,  // The shard's next replica of this kind removes it sooner.
  kSetAside,          // It stays in set-aside/ until an operator removes it.
};

bool IsNodeFolder(const std::string& path);

// Returns the replicas sorted by shard, and then by number.
StatusOr<std::vector<ReplicaFolder>> ListReplicas(const std::string& node_folder);
// Verifies the folder's CLUSTER file, and then lists the replicas.
StatusOr<std::vector<ReplicaFolder>> InspectNodeFolder(const std::string& node_folder);

}  // namespace silverback::server::cluster
