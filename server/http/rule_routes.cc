#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>

#include <array>
#include <charconv>
#include <cmath>
#include <map>

#include "silverback/formats/text/time_text.h"
#include "silverback/query/number_text.h"
#include "silverback/server/http/api_routes.h"
#include "silverback/server/http/point_writer.h"
#include "silverback/server/rules/rule_service.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::api {
namespace {

void AppendTexts(std::string& out, const google::protobuf::Map<std::string, std::string>& texts) {
  out += '{';
  for (const auto& [name, text] : std::map<std::string, std::string>(texts.begin(), texts.end())) {
    if (out.back() != '{') out += ',';
    AppendString(out, name);
    AppendString(out += ':', text);
  }
  out += '}';
}

void AppendQuotedTime(std::string& out, int64_t ms) {
  formats::AppendIsoTime(out += '"', ms);
  out += '"';
}

// Takes a rule or a group. Prometheus gives Go's zero time for one that has not been evaluated.
template <typename Evaluated>
void AppendLastEvaluation(std::string& out, const Evaluated& evaluated) {
  out += R"(,"evaluationTime":)" + query::FormatPlainly(evaluated.evaluation_seconds());
  out += R"(,"lastEvaluation":)";
  if (evaluated.has_last_evaluation_ms()) {
    AppendQuotedTime(out, evaluated.last_evaluation_ms());
  } else {
    out += R"("0001-01-01T00:00:00Z")";
  }
}

std::string FormatWithExponent(double value) {
  if (!std::isfinite(value)) return query::FormatPlainly(value);
  std::array<char, 32> text{};
  return {text.data(),
          std::to_chars(text.begin(), text.end(), value, std::chars_format::scientific).ptr};
}

void AppendAlerts(std::string& out, const google::protobuf::RepeatedPtrField<v1::Alert>& alerts) {
  AppendArray(out, alerts, [&](const v1::Alert& alert) {
    AppendTexts(out += R"({"labels":)", alert.labels());
    AppendTexts(out += R"(,"annotations":)", alert.annotations());
    AppendString(out += R"(,"state":)", alert.has_fired_at_ms() ? "firing" : "pending");
    AppendQuotedTime(out += R"(,"activeAt":)", alert.active_at_ms());
    if (alert.has_keep_firing_since_ms())
      AppendQuotedTime(out += R"(,"keepFiringSince":)", alert.keep_firing_since_ms());
    AppendString(out += R"(,"value":)", FormatWithExponent(alert.value()));
    out += '}';
  });
}

std::string_view AlertingStateOf(const v1::Rule& rule) {
  if (rule.firing_count() > 0) return "firing";
  if (rule.pending_count() > 0) return "pending";
  return rule.has_last_evaluation_ms() ? "inactive" : "unknown";
}

std::string_view RuleHealthOf(const v1::Rule& rule) {
  if (!rule.has_last_evaluation_ms()) return "unknown";
  return rule.last_error().empty() ? "ok" : "err";
}

void AppendRule(std::string& out, const v1::Rule& rule) {
  const bool is_alerting = rule.type() == v1::Rule::TYPE_ALERTING;
  AppendString(out += R"({"type":)", is_alerting ? "alerting" : "recording");
  AppendString(out += R"(,"name":)", rule.name());
  AppendString(out += R"(,"query":)", rule.expression());
  if (is_alerting || !rule.labels().empty()) AppendTexts(out += R"(,"labels":)", rule.labels());
  if (is_alerting) {
    AppendString(out += R"(,"state":)", AlertingStateOf(rule));
    AppendSeconds(out += R"(,"duration":)", rule.for_ms());
    AppendSeconds(out += R"(,"keepFiringFor":)", rule.keep_firing_for_ms());
    AppendTexts(out += R"(,"annotations":)", rule.annotations());
    AppendAlerts(out += R"(,"alerts":)", rule.alerts());
  }
  AppendString(out += R"(,"health":)", RuleHealthOf(rule));
  if (!rule.last_error().empty()) AppendString(out += R"(,"lastError":)", rule.last_error());
  AppendLastEvaluation(out, rule);
  out += '}';
}

StatusOr<v1::ListRulesRequest> ListRulesRequestOf(const Parameters& parameters) {
  v1::ListRulesRequest request;
  const std::string type = absl::AsciiStrToLower(std::string(parameters.Text("type")));
  if (!type.empty()) {
    if (type != "alert" && type != "record") return Invalid("type must be alert or record");
    request.set_type(type == "alert" ? v1::Rule::TYPE_ALERTING : v1::Rule::TYPE_RECORDING);
  }
  for (const auto& [name, filter] : {std::pair("rule_name[]", request.mutable_rule_names()),
                                     std::pair("rule_group[]", request.mutable_group_names()),
                                     std::pair("file[]", request.mutable_files()),
                                     std::pair("match[]", request.mutable_selectors())}) {
    for (const std::string_view text : parameters.Texts(name)) {
      if (!storage::IsUtf8(text)) return Invalid("{} is not UTF-8", name);
      filter->Add(std::string(text));
    }
  }
  SB_ASSIGN_OR_RETURN(const bool excludes_alerts, parameters.Flag("exclude_alerts"));
  request.set_exclude_alerts(excludes_alerts);
  if (const std::string text(parameters.Text("group_limit")); !text.empty()) {
    int64_t limit = 0;
    if (!absl::SimpleAtoi(text, &limit) || limit <= 0)
      return Invalid("group_limit must be a positive count");
    request.set_page_size(limit);
  }
  request.set_page_token(std::string(parameters.Text("group_next_token")));
  if (!storage::IsUtf8(request.page_token())) return Invalid("group_next_token is not UTF-8");
  if (!request.page_token().empty() && request.page_size() == 0)
    return Invalid("group_next_token needs group_limit");
  return request;
}

}  // namespace

Status Rules(RuleService& rules, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const v1::ListRulesRequest request, ListRulesRequestOf(call.parameters));
  SB_ASSIGN_OR_RETURN(const v1::ListRulesResponse found, rules.ListRules(call.context, request));
  call.annotations.warnings.insert(found.warnings().begin(), found.warnings().end());
  std::string& out = call.out;
  AppendArray(out += R"({"groups":)", found.groups(), [&](const v1::RuleGroup& group) {
    AppendString(out += R"({"name":)", group.name());
    AppendString(out += R"(,"file":)", group.file());
    AppendArray(out += R"(,"rules":)", group.rules(),
                [&](const v1::Rule& rule) { AppendRule(out, rule); });
    AppendSeconds(out += R"(,"interval":)", group.interval_ms());
    out += fmt::format(R"(,"limit":{})", group.limit());
    AppendLastEvaluation(out, group);
    if (!group.node_id().empty()) AppendString(out += R"(,"node":)", group.node_id());
    out += '}';
  });
  if (!found.next_page_token().empty())
    AppendString(out += R"(,"groupNextToken":)", found.next_page_token());
  out += '}';
  return OkStatus();
}

Status Alerts(RuleService& rules, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const v1::ListAlertsResponse found, rules.ListAlerts(call.context));
  call.annotations.warnings.insert(found.warnings().begin(), found.warnings().end());
  AppendAlerts(call.out += R"({"alerts":)", found.alerts());
  call.out += '}';
  return OkStatus();
}

Status Alertmanagers(RuleService& rules, ApiCall& call) {
  SB_ASSIGN_OR_RETURN(const v1::ListAlertmanagersResponse found,
                      rules.ListAlertmanagers(call.context));
  call.annotations.warnings.insert(found.warnings().begin(), found.warnings().end());
  std::string& out = call.out;
  const auto append_url = [&](const std::string& url) {
    AppendString(out += R"({"url":)", url);
    out += '}';
  };
  AppendArray(out += R"({"activeAlertmanagers":)", found.active_urls(), append_url);
  AppendArray(out += R"(,"droppedAlertmanagers":)", found.dropped_urls(), append_url);
  out += '}';
  return OkStatus();
}

}  // namespace silverback::server::api
