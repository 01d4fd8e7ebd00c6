#pragma once

#include <memory>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/services/admin_service.h"
#include "silverback/server/services/ingest_service.h"
#include "silverback/server/services/request_context.h"
#include "silverback/v1/rules.pb.h"

namespace silverback::server {

class RuleManager;
struct MetricFamily;

// Runs the rules of --prometheus-config, and tells the front ends of the rules, the alerts and the
// Alertmanagers on all nodes. rules.proto explains the listings. Thread-safe.
class RuleService {
 public:
  // `admin` must outlive the service.
  RuleService(const Settings& settings, AdminService& admin)
      : admin_(admin), node_id_(settings.cluster.enabled() ? settings.cluster.node_id : "") {}

  // Runs the rules of each configuration that is applied from now on. The arguments after
  // `http_address` must last until Stop.
  void Subscribe(const Settings& settings, const std::string& http_address, IngestService& ingest,
                 const Lifecycle& lifecycle, const Clock& clock);
  // REQUIRES: no further configuration will be applied.
  void Stop() { SetManager(nullptr); }

  // Appends the metrics of the rules that this node runs, and of its notifier.
  void AddMetrics(std::vector<MetricFamily>& out) const;

  StatusOr<v1::ListRulesResponse> ListRules(const RequestContext& context,
                                            const v1::ListRulesRequest& request) const;
  StatusOr<v1::ListAlertsResponse> ListAlerts(const RequestContext& context) const;
  StatusOr<v1::ListAlertmanagersResponse> ListAlertmanagers(const RequestContext& context) const;

 private:
  void SetManager(std::shared_ptr<RuleManager> manager);
  // Returns null until a configuration has rules or Alertmanagers.
  std::shared_ptr<RuleManager> manager() const;
  StatusOr<v1::ListRulesResponse> ListLocalRules(const v1::ListRulesRequest& request) const;
  v1::ListAlertmanagersResponse ListLocalAlertmanagers() const;
  // Merges the other nodes' answers to a listing into `response`.
  template <typename Response>
  Status AddOtherNodes(const RequestContext& context, const std::string& listing,
                       const std::string& request, Response& response) const;

  AdminService& admin_;
  const std::string node_id_;
  mutable Mutex mutex_;
  std::shared_ptr<RuleManager> manager_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
