#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/server/assignment.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/services/lifecycle.h"

namespace silverback::server {

struct PrometheusConfig;

// Reads the file of --prometheus-config, and hands it to the parts that run it. Every part reads
// and checks what it needs before any part changes, so a bad file changes nothing. Thread-safe.
class ConfigReloader final : public Assignment {
 public:
  using Commit = std::function<void()>;
  // Does all that can fail, and changes nothing. The configuration outlives the Commit.
  using Prepare = std::function<StatusOr<Commit>(const PrometheusConfig&)>;

  // `lifecycle` and `clock` must outlive the reloader.
  ConfigReloader(PrometheusSettings settings, const Lifecycle& lifecycle, const Clock& clock);

  bool has_file() const { return !settings_.config_file.empty(); }

  // REQUIRES: Load has not been called.
  void Subscribe(Prepare prepare);
  // Reads the files for the first time. It needs no store, so a mistake shows before recovery.
  Status Load();
  // Applies what Load has read. REQUIRES: the store is open.
  void Start();
  // Reads and applies the files, and logs the outcome.
  Status Reload();
  // Waits for a reload in progress, and refuses later ones.
  void Stop();

  bool IsAssignedHere(std::string_view name) const override;

  // Returns the file in force, without its secrets.
  std::string shown_text() const;
  bool last_reload_failed() const { return last_reload_failed_; }
  // Returns when a configuration was last applied, or 0.
  int64_t configured_ms() const { return configured_ms_; }

 private:
  StatusOr<Commit> ReadFiles() ABSL_EXCLUSIVE_LOCKS_REQUIRED(reload_mutex_);

  const PrometheusSettings settings_;
  const Lifecycle& lifecycle_;
  const Clock& clock_;

  // Held for a whole reload, and so while the subscribers take their own locks.
  Mutex reload_mutex_;
  std::vector<Prepare> subscribers_ ABSL_GUARDED_BY(reload_mutex_);
  Commit first_commit_ ABSL_GUARDED_BY(reload_mutex_);
  bool is_running_ ABSL_GUARDED_BY(reload_mutex_) = false;

  mutable Mutex text_mutex_;
  std::string shown_text_ ABSL_GUARDED_BY(text_mutex_);
  std::atomic<bool> last_reload_failed_ = false;
  std::atomic<int64_t> configured_ms_ = 0;
};

}  // namespace silverback::server
