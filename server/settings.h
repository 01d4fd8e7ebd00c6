#pragma once

#include <string>

#include "silverback/storage/options.h"

namespace silverback::server {

struct Settings {
  Settings() { storage.data_dir = "silverback-data"; }

  storage::Options storage;
  std::string http_listen = "127.0.0.1:9480";
  std::string grpc_listen = "127.0.0.1:9481";
  std::string log_level = "info";
};

}  // namespace silverback::server
