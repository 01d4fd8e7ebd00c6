#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/process_usage.h"
#include "silverback/query/promql/engine.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/storage/options.h"

namespace silverback::server {

struct QuerySettings {
  query::Limits limits;
  int64_t lookback_ms = query::promql::kDefaultLookbackMs;
};

struct ClientLimits {
  uint64_t connections = 10'000;
  uint64_t queries = 256;
  // This is longer than Prometheus keeps an idle connection, so that Prometheus closes it first.
  std::chrono::milliseconds idle_timeout = std::chrono::minutes(6);
  std::chrono::milliseconds transfer_timeout = std::chrono::minutes(2);
};

// An empty path turns its feature off.
struct AccessSettings {
  std::string token_file;
  std::string certificate_file;
  std::string key_file;
  std::string client_authority_file;
  bool allows_anonymous = false;
  std::vector<std::string> hosts;
};

struct ClusterSettings {
  bool enabled() const { return !brokers.empty(); }

  std::vector<std::string> brokers;  // URLs, which may hold credentials.
  std::string name = "silverback";
  std::string node_id;
  uint32_t replicas = 2;
  std::chrono::milliseconds lease = std::chrono::minutes(1);
  // If this is empty, other nodes use the address where gRPC listens.
  std::string advertised;
  std::string authority_file;
  std::string token_file;
  // This is SettingsFile::policies_text at start-up.
  std::optional<std::string> file_policies;
};

struct PrometheusSettings {
  std::string config_file;   // Empty for none.
  std::string dns_server;    // Empty for those of /etc/resolv.conf.
  std::string external_url;  // Empty for the HTTP address.
};

// A flag of `serve`, as the status routes show it to clients. It holds no secret.
struct ShownFlag {
  std::string name;  // Without the leading hyphens.
  std::vector<std::string> values;
  bool is_default = true;
};

struct Settings {
  Settings() {
    storage.data_dir = "silverback-data";
    storage.memory = {AvailableMemory() / 4 * 3, ResidentBytes, ReleaseFreeMemory};
  }

  std::string config_file;  // May be empty.
  // These are the flags that the settings file had at start-up.
  std::vector<FlagSetting> file_flags;
  std::vector<ShownFlag> shown_flags;
  storage::Options storage;
  uint64_t max_exemplars = 100'000;
  QuerySettings query;
  ClientLimits clients;
  AccessSettings access;
  ClusterSettings cluster;
  PrometheusSettings prometheus;
  std::string http_listen = "127.0.0.1:9480";
  std::string grpc_listen = "127.0.0.1:9481";
  std::string graphite_listen;  // Empty for none.
  bool self_monitor = false;
  std::string log_level = "info";
};

}  // namespace silverback::server
