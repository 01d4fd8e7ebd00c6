#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace silverback::server::cluster {

// The owners of each shard: `replicas` of the nodes, or all if there are fewer, the most preferred
// first. No node has two shards more than another. The order of `nodes` does not matter.
//
// Every node works this out for itself, so it must never change.
std::vector<std::vector<std::string>> PlaceShards(std::span<const std::string> nodes,
                                                  uint32_t shard_count,
                                                  uint32_t replication_factor);

}  // namespace silverback::server::cluster
