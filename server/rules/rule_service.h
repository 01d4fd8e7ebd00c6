#pragma once

#include <memory>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/server/services/admin_service.h"
#include "silverback/server/services/request_context.h"
#include "silverback/v1/rules.pb.h"

namespace silverback::server {

class RuleManager;

// Tells the front ends of the rules, the alerts and the Alertmanagers, on this node and all others.
// rules.proto explains the listings. Thread-safe.
class RuleService {
 public:
  // `node_id` is empty outside a cluster. `admin` must outlive the service.
  RuleService(const AdminService& admin, std::string node_id)
      : admin_(admin), node_id_(std::move(node_id)) {}

  // Sets what runs the rules of this node, once the store is open. Null says that nothing does.
  void SetManager(std::shared_ptr<const RuleManager> manager);

  StatusOr<v1::ListRulesResponse> ListRules(const RequestContext& context,
                                            const v1::ListRulesRequest& request) const;
  StatusOr<v1::ListAlertsResponse> ListAlerts(const RequestContext& context) const;
  StatusOr<v1::ListAlertmanagersResponse> ListAlertmanagers(const RequestContext& context) const;

 private:
  std::shared_ptr<const RuleManager> manager() const;
  StatusOr<v1::ListRulesResponse> ListLocalRules(const v1::ListRulesRequest& request) const;
  v1::ListAlertmanagersResponse ListLocalAlertmanagers() const;
  // Merges the other nodes' answers to a listing into `response`.
  template <typename Response>
  Status AddOtherNodes(const RequestContext& context, const std::string& listing,
                       const std::string& request, Response& response) const;

  const AdminService& admin_;
  const std::string node_id_;
  mutable Mutex mutex_;
  std::shared_ptr<const RuleManager> manager_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
