#include "silverback/server/grpc/handlers.h"
#include "silverback/server/rules/rule_service.h"

namespace silverback::server::rpc {

Status ListRules(RuleService& rules, const RequestContext& context,
                 const v1::ListRulesRequest& request, v1::ListRulesResponse& response) {
  SB_ASSIGN_OR_RETURN(response, rules.ListRules(context, request));
  return OkStatus();
}

Status ListAlerts(RuleService& rules, const RequestContext& context,
                  const v1::ListAlertsRequest& /*request*/, v1::ListAlertsResponse& response) {
  SB_ASSIGN_OR_RETURN(response, rules.ListAlerts(context));
  return OkStatus();
}

Status ListAlertmanagers(RuleService& rules, const RequestContext& context,
                         const v1::ListAlertmanagersRequest& /*request*/,
                         v1::ListAlertmanagersResponse& response) {
  SB_ASSIGN_OR_RETURN(response, rules.ListAlertmanagers(context));
  return OkStatus();
}

}  // namespace silverback::server::rpc
