#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/server/outbound/http_client_config.h"
#include "silverback/server/relabel/label_set.h"

namespace silverback::server {

// Targets that share their labels, the `__meta_` ones among them.
struct TargetGroup {
  // Each is the `__address__` of a target, which wins over one in `labels`.
  std::vector<std::string> targets = {};
  LabelSet labels = {};

  bool operator==(const TargetGroup&) const = default;
};

struct FileDiscoveryConfig {
  std::vector<std::string> files = {};  // Patterns.
  int64_t refresh_interval_ms = 300'000;

  bool operator==(const FileDiscoveryConfig&) const = default;
};

struct HttpDiscoveryConfig {
  std::string url = {};
  int64_t refresh_interval_ms = 60'000;
  HttpClientConfig http = {};

  bool operator==(const HttpDiscoveryConfig&) const = default;
};

enum class DnsRecordType : uint8_t { kSrv, kA, kAaaa, kMx, kNs };

struct DnsDiscoveryConfig {
  std::vector<std::string> names = {};
  DnsRecordType type = DnsRecordType::kSrv;
  uint16_t port = 0;
  int64_t refresh_interval_ms = 30'000;
  // The address and port of the DNS server. If it is empty, /etc/resolv.conf names the servers.
  std::string server = {};

  bool operator==(const DnsDiscoveryConfig&) const = default;
};

// Where the targets of a scrape job, or a set of Alertmanagers, come from.
struct DiscoveryConfig {
  std::vector<TargetGroup> static_groups = {};
  std::vector<FileDiscoveryConfig> files = {};
  std::vector<HttpDiscoveryConfig> http = {};
  std::vector<DnsDiscoveryConfig> dns = {};

  bool operator==(const DiscoveryConfig&) const = default;
};

}  // namespace silverback::server
