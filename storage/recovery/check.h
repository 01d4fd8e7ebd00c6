#pragma once

#include <string>

#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

struct CheckReport {
  DamageList damages;
  DamageRegistry::Losses earlier_losses;
  uint64_t series = 0;
  uint64_t blocks = 0;
  uint64_t log_records = 0;
  uint64_t torn_log_bytes = 0;  // They are from an interrupted write, which is not damage.
};

// Reads a data folder that is not in use, verifies its checksums and decodes every block. It
// changes nothing, and holds one shard's live series and one file at a time.
StatusOr<CheckReport> CheckFolder(FileSystem& fs, const std::string& path);

}  // namespace silverback::storage
