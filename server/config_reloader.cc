#include "silverback/server/config_reloader.h"

#include <utility>

#include "silverback/base/hash.h"
#include "silverback/base/logging.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/config/config_files.h"
#include "silverback/server/config/prometheus_config.h"
#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/data_store.h"

namespace silverback::server {
namespace {

// Nodes share out their work only if this is the same, so it covers all that names a target or a
// rule group. It covers no secret, and is never 0.
StatusOr<uint64_t> HashOfConfig(const PrometheusConfig& config) {
  std::string text = config.shown_text;
  for (const std::string& path : config.rule_files) {
    SB_ASSIGN_OR_RETURN(const std::string rules, ReadConfigFile(path, kMaxYamlBytes));
    text += fmt::format("\n{} {}", path, StableHash(AsBytes(rules)));
  }
  return StableHash(AsBytes(text)) | 1;
}

}  // namespace

ConfigReloader::ConfigReloader(PrometheusSettings settings, const Lifecycle& lifecycle,
                               const Clock& clock)
    : settings_(std::move(settings)), lifecycle_(lifecycle), clock_(clock) {}

void ConfigReloader::Subscribe(Prepare prepare) {
  const MutexLock lock(reload_mutex_);
  subscribers_.push_back(std::move(prepare));
}

StatusOr<ConfigReloader::Commit> ConfigReloader::ReadFiles() {
  SB_ASSIGN_OR_RETURN(PrometheusConfig loaded,
                      LoadPrometheusConfig(settings_.config_file, settings_.dns_server));
  const auto config = std::make_shared<const PrometheusConfig>(std::move(loaded));
  SB_ASSIGN_OR_RETURN(const uint64_t hash, HashOfConfig(*config));
  std::vector<Commit> commits;
  for (const Prepare& prepare : subscribers_) {
    SB_ASSIGN_OR_RETURN(commits.emplace_back(), prepare(*config));
  }
  return Commit([this, config, hash, commits = std::move(commits)] {
    for (const std::string& warning : config->warnings) Log(Severity::kWarning, "{}", warning);
    for (const Commit& commit : commits) commit();
    if (const auto store = lifecycle_.store(); store.ok() && (*store)->cluster() != nullptr)
      (*store)->cluster()->AnnouncePrometheusConfig(hash);
    configured_ms_ = clock_.NowMs();
    Log(Severity::kInfo, "loaded {}: {} scrape jobs, {} rule files", settings_.config_file,
        config->scrape_configs.size(), config->rule_files.size());
    const MutexLock lock(text_mutex_);
    shown_text_ = config->shown_text;
  });
}

Status ConfigReloader::Load() {
  if (!has_file()) return OkStatus();
  const MutexLock lock(reload_mutex_);
  SB_ASSIGN_OR_RETURN(first_commit_, ReadFiles());
  return OkStatus();
}

void ConfigReloader::Start() {
  const MutexLock lock(reload_mutex_);
  if (first_commit_) std::exchange(first_commit_, nullptr)();
  is_running_ = true;
}

Status ConfigReloader::Reload() {
  if (!has_file()) {
    return Error(StatusCode::kFailedPrecondition,
                 "there is nothing to reload: the server was started without --prometheus-config");
  }
  const MutexLock lock(reload_mutex_);
  if (!is_running_) return absl::UnavailableError("the server is starting or stopping");
  const StatusOr<Commit> commit = ReadFiles();
  last_reload_failed_ = !commit.ok();
  if (commit.ok()) {
    (*commit)();
  } else {
    Log(Severity::kError, "the old Prometheus configuration stays: {}", MessageOf(commit.status()));
  }
  return commit.status();
}

void ConfigReloader::Stop() {
  const MutexLock lock(reload_mutex_);
  is_running_ = false;
}

bool ConfigReloader::IsAssignedHere(std::string_view name) const {
  const StatusOr<DataStore*> store = lifecycle_.store();
  if (!store.ok()) return false;
  const ClusterControl* const cluster = (*store)->cluster();
  return cluster == nullptr || cluster->IsAssignedHere(name);
}

std::string ConfigReloader::shown_text() const {
  const MutexLock lock(text_mutex_);
  return shown_text_;
}

}  // namespace silverback::server
