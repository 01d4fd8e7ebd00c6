#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/config/prometheus_config.h"
#include "silverback/server/discovery/discovery.h"
#include "silverback/server/outbound/http_client.h"
#include "silverback/server/rules/alert_queue.h"
#include "silverback/server/rules/rule_state.h"

namespace silverback::server {

// Sends alerts to every Alertmanager. Each has its own queue and retries, so one that is down or
// slow delays no other. Thread-safe.
class Notifier {
 public:
  struct AlertmanagerStats {
    uint64_t queued = 0;
    uint64_t sent = 0;
    uint64_t dropped = 0;
    uint64_t failed_requests = 0;
  };
  struct Report {
    // Both are by URL.
    std::map<std::string, AlertmanagerStats> active;
    std::set<std::string> dropped;
  };

  // Alerts link to their expression on the page at `external_url`.
  explicit Notifier(std::string external_url);

  // An Alertmanager that stays keeps its queue.
  void Apply(const AlertingConfig& config, const LabelSet& external_labels);
  // Queues the alerts, and does not wait.
  void Send(const std::vector<Notification>& alerts);

  Report report() const;

 private:
  struct Alertmanager {
    std::string url;
    std::shared_ptr<const AlertmanagerConfig> config;
    AlertQueue queue;
    // Whether a request is on its way, or a retry is waiting.
    bool is_busy = false;
    int64_t retry_delay_ms = 0;
    uint64_t sent = 0;
    uint64_t rejected = 0;
    uint64_t failed_requests = 0;
  };
  // One item of `alertmanagers`.
  struct Pool {
    std::shared_ptr<const AlertmanagerConfig> config;
    std::map<std::string, std::shared_ptr<Alertmanager>> by_url;
    std::set<std::string> dropped_urls;
    // The alerts that came while discovery had found no Alertmanager.
    AlertQueue backlog;
  };

  void OnDiscovered(const std::string& name, const std::vector<TargetGroup>& groups);
  void StartRequest(const std::shared_ptr<Alertmanager>& to) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void OnResponse(const std::shared_ptr<Alertmanager>& to,
                  const std::vector<AlertQueue::Entry>& batch,
                  const StatusOr<FetchedResponse>& response) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::string external_url_;

  mutable Mutex mutex_;
  LabelSet external_labels_ ABSL_GUARDED_BY(mutex_);
  std::vector<RelabelConfig> relabel_configs_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, Pool> pools_ ABSL_GUARDED_BY(mutex_);

  // These come last, as their threads call back until they are destroyed.
  const std::unique_ptr<HttpClient> client_ = HttpClient::Create();
  Discovery discovery_;
};

}  // namespace silverback::server
