#include "silverback/server/cluster/membership/placement.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "silverback/base/hash.h"
#include "silverback/server/cluster/membership/view.h"

namespace silverback::server::cluster {
namespace {

uint64_t AffinityOf(const std::string& node, size_t shard) {
  return StableHash(AsBytes(fmt::format("{}/{}", node, shard)));
}

}  // namespace

// Rendezvous hashing alone would give 4 nodes very different shares of 8 shards. So shards then
// move from the busiest node to the idlest, which takes those for which its hash is highest.
std::vector<std::vector<std::string>> PlaceShards(std::span<const std::string> nodes,
                                                  uint32_t shard_count,
                                                  uint32_t replication_factor) {
  std::vector<std::vector<std::string>> owners(shard_count);
  const auto rank = [&](size_t shard) {
    std::ranges::sort(owners[shard], std::greater(), [&](const std::string& node) {
      return std::pair(AffinityOf(node, shard), node);
    });
  };
  std::map<std::string, size_t> loads;
  for (const std::string& node : nodes) loads[node] = 0;
  for (size_t shard = 0; shard < shard_count; ++shard) {
    owners[shard].assign(nodes.begin(), nodes.end());
    rank(shard);
    owners[shard].resize(std::min<size_t>(replication_factor, nodes.size()));
    for (const std::string& node : owners[shard]) ++loads[node];
  }
  while (!loads.empty()) {
    const auto [idlest, busiest] =
        std::ranges::minmax_element(loads, {}, [](const auto& entry) { return entry.second; });
    if (busiest->second - idlest->second < 2) break;
    std::pair<uint64_t, size_t> best;
    for (size_t shard = 0; shard < shard_count; ++shard) {
      if (std::ranges::count(owners[shard], busiest->first) >
          std::ranges::count(owners[shard], idlest->first))
        best = std::max(best, {AffinityOf(idlest->first, shard), shard});
    }
    std::ranges::replace(owners[best.second], busiest->first, idlest->first);
    rank(best.second);
    --busiest->second;
    ++idlest->second;
  }
  return owners;
}

bool IsAssignedTo(const View& view, std::string_view node, uint64_t config_hash,
                  std::string_view name) {
  const auto rank = [&](std::string_view id) {
    return std::pair(StableHash(AsBytes(fmt::format("{}/{}", id, name))), id);
  };
  const auto own_rank = rank(node);
  return std::ranges::none_of(view.members(), [&](const Member& member) {
    return member.is_live() && member.record.prometheus_config_hash() == config_hash &&
           rank(member.id()) > own_rank;
  });
}

}  // namespace silverback::server::cluster
