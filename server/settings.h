#pragma once

#include <string>

#include "silverback/query/promql/engine.h"
#include "silverback/storage/options.h"

namespace silverback::server {

struct QuerySettings {
  query::Limits limits;
  int64_t lookback_ms = query::promql::kDefaultLookbackMs;
};

struct Settings {
  Settings() { storage.data_dir = "silverback-data"; }

  std::string config_file;  // May be empty.
  storage::Options storage;
  QuerySettings query;
  std::string http_listen = "127.0.0.1:9480";
  std::string grpc_listen = "127.0.0.1:9481";
  std::string graphite_listen;  // Empty for none.
  std::string log_level = "info";
};

}  // namespace silverback::server
