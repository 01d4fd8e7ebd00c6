#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace silverback::server::cluster {

class View;

// Returns the owners of each shard, the most preferred first: `replication_factor` of the nodes, or
// all if there are fewer. The nodes' shard counts differ by at most one. The order of `nodes` does
// not matter.
//
// Every node computes the placement for itself, so the result must be the same in every release.
std::vector<std::vector<std::string>> PlaceShards(std::span<const std::string> nodes,
                                                  uint32_t shard_count,
                                                  uint32_t replication_factor);

// Whether the scrape target or rule group `name` goes to `node`, and not to another live node that
// has announced the same hash of its Prometheus configuration. This too must never change.
bool IsAssignedTo(const View& view, std::string_view node, uint64_t config_hash,
                  std::string_view name);

}  // namespace silverback::server::cluster
