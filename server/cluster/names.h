// The names of a cluster's streams, subjects and buckets in NATS. docs/formats.md lists them.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>

namespace silverback::server::cluster {

// The stream of one shard in one epoch.
struct StreamNames {
  StreamNames(std::string_view cluster, uint32_t shard, uint64_t epoch)
      : stream(fmt::format("{}-shard-{:03}-{}", cluster, shard, epoch)),
        entries(fmt::format("{}.entries.{}.{}", cluster, shard, epoch)),
        feed(fmt::format("{}.feed.{}.{}", cluster, shard, epoch)) {}

  std::string stream;
  std::string entries;  // The subject whose messages the stream stores.
  std::string feed;     // The subject on which NATS republishes each stored entry.
};

inline std::string MembersBucket(std::string_view cluster) {
  return fmt::format("{}-members", cluster);
}
inline std::string SettingsBucket(std::string_view cluster) {
  return fmt::format("{}-settings", cluster);
}
// The key of the ClusterConfig in the settings bucket. Nodes of every release must agree on it.
inline constexpr std::string_view kConfigKey = "charter";

inline std::string ReceiptSubject(std::string_view cluster, uint64_t process) {
  return fmt::format("{}.receipts.{:x}", cluster, process);
}

}  // namespace silverback::server::cluster
