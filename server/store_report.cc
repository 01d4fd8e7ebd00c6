#include "silverback/server/store_report.h"

#include <algorithm>

#include "silverback/storage/database.h"

namespace silverback::server {

void StoreReport::Add(storage::Database& database, std::string_view loss_prefix) {
  database.AddTo(stats);
  for (const auto& [record, loss] : database.damage().losses())
    losses[std::string(loss_prefix) + record] = loss;
  damaged_files += database.damage().files_found();
  is_writable &= database.write_status().ok();
  retention_lag_ms = std::max(retention_lag_ms, database.retention_time().pending_jump_ms);
}

}  // namespace silverback::server
