#include "silverback/server/rules/rule_service.h"

#include <algorithm>
#include <iterator>
#include <tuple>
#include <utility>
#include <vector>

#include "silverback/query/labels.h"
#include "silverback/query/selector_parser.h"
#include "silverback/server/cluster_control.h"
#include "silverback/server/rules/rule_manager.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr const char* kRulesListing = "rules";
constexpr const char* kAlertmanagersListing = "Alertmanagers";

// Protobuf takes only UTF-8, and a template can give any bytes.
std::string AsUtf8(std::string_view text) {
  std::string valid(text);
  if (!storage::IsUtf8(text))
    std::ranges::replace_if(
        valid, [](unsigned char byte) { return byte >= 0x80; }, '?');
  return valid;
}

void AlertToProto(const Alert& alert, v1::Alert& message) {
  for (const auto [name, value] : storage::LabelRange(alert.labels))
    (*message.mutable_labels())[std::string(name)] = AsUtf8(value);
  for (const auto& [name, text] : alert.annotations)
    (*message.mutable_annotations())[name] = AsUtf8(text);
  message.set_value(alert.value);
  message.set_active_at_ms(alert.active_at);
  if (alert.fired_at) message.set_fired_at_ms(*alert.fired_at);
  if (alert.keep_firing_since) message.set_keep_firing_since_ms(*alert.keep_firing_since);
}

v1::Rule::Type RuleTypeOf(const RuleConfig& rule) {
  return rule.kind == RuleConfig::Kind::kAlerting ? v1::Rule::TYPE_ALERTING
                                                  : v1::Rule::TYPE_RECORDING;
}

void RuleToProto(const RuleConfig& rule, const RuleState& state, bool excludes_alerts,
                 v1::Rule& message) {
  message.set_type(RuleTypeOf(rule));
  message.set_name(rule.name);
  message.set_expression(AsUtf8(state.expression));
  message.mutable_labels()->insert(rule.labels.begin(), rule.labels.end());
  message.mutable_annotations()->insert(rule.annotations.begin(), rule.annotations.end());
  message.set_for_ms(rule.for_ms);
  message.set_keep_firing_for_ms(rule.keep_firing_for_ms);
  if (state.evaluated_at) message.set_last_evaluation_ms(*state.evaluated_at);
  message.set_evaluation_seconds(state.evaluation_seconds);
  message.set_last_error(AsUtf8(MessageOf(state.status)));
  message.set_firing_count(std::ranges::count_if(state.alerts, &Alert::is_firing));
  message.set_pending_count(std::ssize(state.alerts) - message.firing_count());
  if (excludes_alerts) return;
  for (const Alert& alert : state.alerts) AlertToProto(alert, *message.add_alerts());
}

bool PassesFilter(const google::protobuf::RepeatedPtrField<std::string>& filter,
                  const std::string& name) {
  return filter.empty() || std::find(filter.begin(), filter.end(), name) != filter.end();
}

bool HasMatchingLabels(const RuleConfig& rule, const std::vector<storage::Selector>& selectors) {
  if (selectors.empty()) return true;
  std::string key;
  for (const auto& [name, text] : rule.labels) {
    if (text.find("{{") == std::string::npos) key = query::WithLabel(key, name, text);
  }
  return std::ranges::any_of(
      selectors, [&](const storage::Selector& selector) { return Matches(selector, key); });
}

std::string PageTokenOf(const v1::RuleGroup& group) {
  return fmt::format("{:016x}", StableHash(AsBytes(group.file() + ';' + group.name())));
}

// Sorts the groups, and keeps of each the answer of the node that has evaluated it last.
void KeepOneOfEachGroup(google::protobuf::RepeatedPtrField<v1::RuleGroup>& groups) {
  const auto identity = [](const v1::RuleGroup& group) {
    return std::tie(group.file(), group.name());
  };
  const auto rank = [](const v1::RuleGroup& group) {
    return std::pair(!group.node_id().empty(), group.last_evaluation_ms());
  };
  std::sort(groups.begin(), groups.end(), [&](const v1::RuleGroup& a, const v1::RuleGroup& b) {
    return identity(a) != identity(b) ? identity(a) < identity(b) : rank(a) > rank(b);
  });
  groups.erase(std::unique(groups.begin(), groups.end(),
                           [&](const v1::RuleGroup& a, const v1::RuleGroup& b) {
                             return identity(a) == identity(b);
                           }),
               groups.end());
}

Status CutToPage(const v1::ListRulesRequest& request, v1::ListRulesResponse& response) {
  auto& groups = *response.mutable_groups();
  if (!request.page_token().empty()) {
    const auto first = std::find_if(groups.begin(), groups.end(), [&](const v1::RuleGroup& group) {
      return PageTokenOf(group) == request.page_token();
    });
    if (first == groups.end())
      return Invalid("no group has this token for the next page; have the rules changed?");
    groups.erase(groups.begin(), first);
  }
  if (request.page_size() > 0 && request.page_size() < groups.size()) {
    const auto next = groups.begin() + static_cast<int>(request.page_size());
    response.set_next_page_token(PageTokenOf(*next));
    groups.erase(next, groups.end());
  }
  return OkStatus();
}

}  // namespace

void RuleService::Subscribe(const Settings& settings, const std::string& http_address,
                            IngestService& ingest, const Lifecycle& lifecycle, const Clock& clock) {
  std::string url = settings.prometheus.external_url;
  if (url.empty()) url = (settings.access.key_file.empty() ? "http://" : "https://") + http_address;
  while (url.ends_with('/')) url.pop_back();
  const auto start = [this, settings, url, &ingest, &lifecycle, &clock] {
    SetManager(std::make_shared<RuleManager>(settings, url, ingest, lifecycle, clock,
                                             admin_.prometheus_config()));
  };
  admin_.prometheus_config().Subscribe(
      [this, url, start](const PrometheusConfig& config) -> StatusOr<ConfigReloader::Commit> {
        SB_ASSIGN_OR_RETURN(const RuleGroups groups, LoadRuleGroups(config, url));
        return [this, start, groups, &config] {
          if (manager() == nullptr && groups.empty() && config.alerting.alertmanagers.empty())
            return;
          if (manager() == nullptr) start();
          manager()->Apply(config, groups);
        };
      });
}

void RuleService::SetManager(std::shared_ptr<RuleManager> manager) {
  const bool has_manager = manager != nullptr;
  {
    const MutexLock lock(mutex_);
    manager_.swap(manager);
  }
  if (node_id_.empty()) return;
  ClusterControl* const cluster = admin_.cluster().value_or(nullptr);
  if (cluster == nullptr) return;
  ClusterControl::Lister rules, alertmanagers;
  if (has_manager) {
    rules = [this](const std::string& encoded) -> StatusOr<std::string> {
      v1::ListRulesRequest request;
      if (!request.ParseFromString(encoded)) return Invalid("the request is malformed");
      SB_ASSIGN_OR_RETURN(v1::ListRulesResponse response, ListLocalRules(request));
      auto& groups = *response.mutable_groups();
      groups.erase(std::remove_if(groups.begin(), groups.end(),
                                  [](const v1::RuleGroup& one) { return one.node_id().empty(); }),
                   groups.end());
      return response.SerializeAsString();
    };
    alertmanagers = [this](const std::string& /*request*/) -> StatusOr<std::string> {
      return ListLocalAlertmanagers().SerializeAsString();
    };
  }
  cluster->ServeListing(kRulesListing, std::move(rules));
  cluster->ServeListing(kAlertmanagersListing, std::move(alertmanagers));
}

std::shared_ptr<RuleManager> RuleService::manager() const {
  const MutexLock lock(mutex_);
  return manager_;
}

template <typename Response>
Status RuleService::AddOtherNodes(const RequestContext& context, const std::string& listing,
                                  const std::string& request, Response& response) const {
  if (node_id_.empty()) return OkStatus();
  SB_ASSIGN_OR_RETURN(ClusterControl* const cluster, admin_.cluster());
  SB_ASSIGN_OR_RETURN(const ClusterControl::Listings listings,
                      cluster->AskForListing(listing, request, context.interrupt));
  for (const auto& [node_id, encoded] : listings.nodes) {
    if (!response.MergeFromString(encoded))
      return Corrupt("the {} of {} are malformed", listing, node_id);
  }
  for (const std::string& warning : listings.warnings) response.add_warnings(warning);
  return OkStatus();
}

StatusOr<v1::ListRulesResponse> RuleService::ListLocalRules(
    const v1::ListRulesRequest& request) const {
  constexpr int kMaxSelectors = 64;
  if (request.selectors_size() > kMaxSelectors)
    return Invalid("there are {} selectors, and the limit is {}", request.selectors_size(),
                   kMaxSelectors);
  std::vector<storage::Selector> selectors;
  for (const std::string& text : request.selectors()) {
    SB_ASSIGN_OR_RETURN(selectors.emplace_back(), query::ParseSelector(text));
  }
  v1::ListRulesResponse response;
  const std::shared_ptr<const RuleManager> rules = manager();
  if (rules == nullptr) return response;
  for (const GroupRunner::Snapshot& snapshot : rules->groups()) {
    const RuleGroupConfig& config = snapshot.group->config();
    if (!PassesFilter(request.files(), config.file) ||
        !PassesFilter(request.group_names(), config.name))
      continue;
    v1::RuleGroup group;
    for (size_t i = 0; i < config.rules.size(); ++i) {
      const RuleConfig& rule = config.rules[i];
      if ((request.type() == v1::Rule::TYPE_UNSPECIFIED || request.type() == RuleTypeOf(rule)) &&
          PassesFilter(request.rule_names(), rule.name) && HasMatchingLabels(rule, selectors))
        RuleToProto(rule, snapshot.group->StateOf(i), request.exclude_alerts(), *group.add_rules());
    }
    if (group.rules().empty()) continue;
    group.set_file(AsUtf8(config.file));
    group.set_name(config.name);
    group.set_interval_ms(config.interval_ms);
    group.set_limit(static_cast<int64_t>(config.limit));
    if (snapshot.evaluated_at) group.set_last_evaluation_ms(*snapshot.evaluated_at);
    group.set_evaluation_seconds(snapshot.evaluation_seconds);
    if (snapshot.runs_here) group.set_node_id(node_id_);
    *response.add_groups() = std::move(group);
  }
  return response;
}

StatusOr<v1::ListRulesResponse> RuleService::ListRules(const RequestContext& context,
                                                       const v1::ListRulesRequest& request) const {
  if (!v1::Rule::Type_IsValid(request.type())) return Invalid("the type of rule is unknown");
  if (request.page_size() < 0) return Invalid("page_size must not be negative");
  SB_ASSIGN_OR_RETURN(v1::ListRulesResponse response, ListLocalRules(request));
  SB_RETURN_IF_ERROR(AddOtherNodes(context, kRulesListing, request.SerializeAsString(), response));
  KeepOneOfEachGroup(*response.mutable_groups());
  SB_RETURN_IF_ERROR(CutToPage(request, response));
  return response;
}

StatusOr<v1::ListAlertsResponse> RuleService::ListAlerts(const RequestContext& context) const {
  v1::ListRulesRequest request;
  request.set_type(v1::Rule::TYPE_ALERTING);
  SB_ASSIGN_OR_RETURN(const v1::ListRulesResponse rules, ListRules(context, request));
  v1::ListAlertsResponse response;
  for (const v1::RuleGroup& group : rules.groups()) {
    for (const v1::Rule& rule : group.rules()) response.mutable_alerts()->MergeFrom(rule.alerts());
  }
  *response.mutable_warnings() = rules.warnings();
  return response;
}

v1::ListAlertmanagersResponse RuleService::ListLocalAlertmanagers() const {
  v1::ListAlertmanagersResponse response;
  if (const std::shared_ptr<const RuleManager> rules = manager()) {
    const Notifier::Report report = rules->notifier().report();
    for (const auto& [url, stats] : report.active) response.add_active_urls(AsUtf8(url));
    for (const std::string& url : report.dropped) response.add_dropped_urls(AsUtf8(url));
  }
  return response;
}

StatusOr<v1::ListAlertmanagersResponse> RuleService::ListAlertmanagers(
    const RequestContext& context) const {
  v1::ListAlertmanagersResponse response = ListLocalAlertmanagers();
  SB_RETURN_IF_ERROR(AddOtherNodes(context, kAlertmanagersListing, "", response));
  for (auto* urls : {response.mutable_active_urls(), response.mutable_dropped_urls()}) {
    std::sort(urls->begin(), urls->end());
    urls->erase(std::unique(urls->begin(), urls->end()), urls->end());
  }
  return response;
}

}  // namespace silverback::server
