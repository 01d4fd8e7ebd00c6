// The layout of a node's data folder. Each copy in it is a data folder of its own, with one shard.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server::cluster {

inline constexpr const char* kNodeStateName = "/CLUSTER";
inline constexpr const char* kReplicasName = "/copies";

struct ReplicaFolder {
  // A copy that replaces another gets a higher number.
  static ReplicaFolder In(const std::string& node_folder, uint32_t shard, uint64_t number);

  uint32_t shard = 0;
  uint64_t number = 0;
  std::string path;
};

// What becomes of a copy that is closed.
enum class Disposal : uint8_t {
  kKeep,
  kRemove,
  kSetAsideForAWeek,  // Or until the next of its shard takes its place.
  kSetAside,          // Until someone removes it.
};

bool IsNodeFolder(const std::string& path);

// By shard, and then by number.
StatusOr<std::vector<ReplicaFolder>> ListReplicas(const std::string& node_folder);
// The same, once the folder's own file has been verified.
StatusOr<std::vector<ReplicaFolder>> InspectNodeFolder(const std::string& node_folder);

}  // namespace silverback::server::cluster
