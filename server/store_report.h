#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/storage/recovery/damage.h"
#include "silverback/storage/stats.h"

namespace silverback::storage {
class Database;
}

namespace silverback::server {

// The size and health of the databases in this process. A node has one for each of its replicas.
struct StoreReport {
  // Adds a database's figures. `loss_prefix` goes before the names of its loss records.
  void Add(storage::Database& database, std::string_view loss_prefix = "");

  storage::StorageStats stats;
  storage::DamageRegistry::Losses losses;
  uint64_t damaged_files = 0;
  uint64_t exemplars = 0;
  uint64_t exemplar_memory = 0;
  bool is_writable = true;
  int64_t retention_lag_ms = 0;
};

}  // namespace silverback::server
