#include "silverback/server/services/admin_service.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <utility>

#include "silverback/base/logging.h"
#include "silverback/server/data_store.h"
#include "silverback/server/event_log.h"
#include "silverback/storage/database.h"

namespace silverback::server {
namespace {

std::set<std::string> KeysThatDiffer(std::span<const FlagSetting> a,
                                     std::span<const FlagSetting> b) {
  std::set<std::string> keys;
  for (const auto& [flags, others] : {std::pair(a, b), std::pair(b, a)}) {
    for (const FlagSetting& flag : flags) {
      const auto other = std::ranges::find(others, flag.key, &FlagSetting::key);
      if (other == others.end() || other->values != flag.values) keys.insert(flag.key);
    }
  }
  return keys;
}

}  // namespace

AdminService::AdminService(const Settings& settings, const Lifecycle& lifecycle, const Clock& clock)
    : lifecycle_(lifecycle),
      clock_(clock),
      memory_limit_(settings.storage.memory.limit),
      config_file_(settings.config_file),
      flags_at_start_(settings.file_flags),
      shown_flags_(settings.shown_flags),
      started_ms_(clock.NowMs()),
      prometheus_config_(settings.prometheus, lifecycle, clock) {}

StatusOr<ServerStats> AdminService::Stats() const {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return ServerStats{store->Report(), store->activity(), store->shard_count(), memory_limit_,
                     clock_.NowMs()};
}

StatusOr<ClusterControl*> AdminService::cluster() const {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  if (ClusterControl* const control = store->cluster()) return control;
  return Error(StatusCode::kFailedPrecondition,
               "the server is in no cluster: it was started without --cluster");
}

StatusOr<std::vector<storage::Deletion>> AdminService::Delete(
    std::span<const storage::Selector> selectors, TimeRange range) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  for (const storage::Selector& selector : selectors) {
    SB_RETURN_IF_ERROR(storage::Database::CheckDeletable(selector));
  }
  std::vector<storage::Deletion> deletions;
  for (const storage::Selector& selector : selectors) {
    const StatusOr<storage::Deletion> deletion = store->Delete(selector, range);
    LogDeletion(selector, range, deletion);
    SB_RETURN_IF_ERROR(deletion.status());
    deletions.push_back(*deletion);
  }
  return deletions;
}

Status AdminService::Compact() {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return store->Compact();
}

StatusOr<std::string> AdminService::CreateSnapshot(std::string name) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return store->CreateSnapshot(std::move(name));
}

StatusOr<std::shared_ptr<const storage::Policies>> AdminService::policies() const {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return store->policies();
}

StatusOr<SettingsFile> AdminService::ReadSettings() const {
  if (has_settings_file()) return ReadSettingsFile(config_file_);
  return Error(StatusCode::kFailedPrecondition,
               "the server has no settings file: it was started without --config");
}

StatusOr<std::vector<storage::PolicyEffect>> AdminService::PreviewPolicies(
    const RequestContext& context, const SettingsFile& file, size_t max_keys) const {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return store->Preview(file, max_keys, context.interrupt);
}

Status AdminService::ReloadPolicies(ReloadScope scope) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  const MutexLock lock(reload_mutex_);
  const StatusOr<SettingsFile> file = ReadSettings();
  const Status status = file.ok() ? store->SetPolicies(*file, scope) : file.status();
  last_reload_failed_ = !status.ok();
  if (!status.ok()) {
    Log(Severity::kError, "the old policies stay: {}", MessageOf(status));
    return status;
  }
  configured_ms_ = clock_.NowMs();
  if (const auto keys = KeysThatDiffer(file->flags, flags_at_start_); !keys.empty()) {
    Log(Severity::kWarning, "{}: these keys differ from those in force, and wait for a restart: {}",
        config_file_, fmt::join(keys, ", "));
  }
  Log(Severity::kInfo, "reloaded {}: {} policies", config_file_, store->policies()->size());
  return OkStatus();
}

}  // namespace silverback::server
