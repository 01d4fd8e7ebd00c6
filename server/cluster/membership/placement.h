#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace silverback::server::cluster {

// Returns the owners of each shard, the most preferred first: `replication_factor` of the nodes, or
// all if there are fewer. The nodes' shard counts differ by at most one. The order of `nodes` does
// not matter.
//
// Every node computes the placement for itself, so the result must be the same in every release.
std::vector<std::vector<std::string>> PlaceShards(std::span<const std::string> nodes,
                                                  uint32_t shard_count,
                                                  uint32_t replication_factor);

}  // namespace silverback::server::cluster
