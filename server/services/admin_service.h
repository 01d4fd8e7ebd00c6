#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/config_reloader.h"
#include "silverback/server/services/lifecycle.h"
#include "silverback/server/services/request_context.h"
#include "silverback/server/store_report.h"
#include "silverback/storage/activity.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/rollup/policy_effect.h"

namespace silverback::server {

class ClusterControl;

struct ServerStats {
  StoreReport report;
  const storage::Activity& activity;
  uint32_t shard_count;
  uint64_t memory_limit;
  int64_t now_ms;
};

// What operators ask of a server, other than writes and queries. A method that needs the store
// returns Unavailable while the server is starting. Thread-safe.
class AdminService {
 public:
  // `lifecycle` and `clock` must outlive the service.
  AdminService(const Settings& settings, const Lifecycle& lifecycle, const Clock& clock);

  Status CheckReady() const { return lifecycle_.CheckReady(); }
  StatusOr<ServerStats> Stats() const;
  // Returns FailedPrecondition unless the server is a node of a cluster.
  StatusOr<ClusterControl*> cluster() const;

  // Returns an outcome for each selector. If any selector is too broad, nothing is deleted.
  StatusOr<std::vector<storage::Deletion>> Delete(std::span<const storage::Selector> selectors,
                                                  TimeRange range);
  // Seals and merges all blocks, and applies the policies.
  Status Compact();
  // Returns the path of the snapshot. An empty name lets the store choose one.
  StatusOr<std::string> CreateSnapshot(std::string name);

  StatusOr<std::shared_ptr<const storage::Policies>> policies() const;
  // Reads the settings file as it is now, without applying it.
  StatusOr<SettingsFile> ReadSettings() const;
  // Returns what each policy of `file` would do, and then an entry for the unmatched series.
  StatusOr<std::vector<storage::PolicyEffect>> PreviewPolicies(const RequestContext& context,
                                                               const SettingsFile& file,
                                                               size_t max_keys) const;
  // Applies the policies of the settings file, and logs the outcome. After an error, the old
  // policies stay in force.
  Status ReloadPolicies(ReloadScope scope);

  ConfigReloader& prometheus_config() { return prometheus_config_; }
  const ConfigReloader& prometheus_config() const { return prometheus_config_; }

  bool has_settings_file() const { return !config_file_.empty(); }
  bool last_reload_failed() const { return last_reload_failed_; }
  std::span<const ShownFlag> shown_flags() const { return shown_flags_; }
  int64_t started_ms() const { return started_ms_; }
  // Returns the time of the last reload that succeeded, or else of the start.
  int64_t configured_ms() const { return configured_ms_; }

 private:
  const Lifecycle& lifecycle_;
  const Clock& clock_;
  const uint64_t memory_limit_;
  const std::string config_file_;
  const std::vector<FlagSetting> flags_at_start_;
  const std::vector<ShownFlag> shown_flags_;
  const int64_t started_ms_;
  // Reloads take turns, so that an older reading of the file cannot replace a newer one. This mutex
  // is held while the store takes its own.
  Mutex reload_mutex_;
  std::atomic<bool> last_reload_failed_ = false;
  std::atomic<int64_t> configured_ms_ = started_ms_;
  ConfigReloader prometheus_config_;
};

}  // namespace silverback::server
