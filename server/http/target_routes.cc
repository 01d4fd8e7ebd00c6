#include <map>

#include "silverback/base/duration.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/peer/v1/peer.pb.h"
#include "silverback/server/http/api_routes.h"
#include "silverback/server/scrape/scrape_manager.h"
#include "silverback/v1/targets.pb.h"

namespace silverback::server::api {
namespace {

// `append(value)` writes one value. The keys come sorted, which Protobuf's maps are not.
template <typename Value, typename Append>
void AppendSortedMap(std::string& out, const google::protobuf::Map<std::string, Value>& map,
                     const Append& append) {
  std::map<std::string_view, const Value*> sorted;
  for (const auto& entry : map) sorted[entry.first] = &entry.second;
  out += '{';
  for (const auto& [name, value] : sorted) {
    AppendString(out += out.back() == '{' ? "" : ",", name);
    out += ':';
    append(*value);
  }
  out += '}';
}

void AppendTarget(std::string& out, const v1::Target& target, bool is_active) {
  const auto append_text = [&](const std::string& text) { AppendString(out, text); };
  AppendSortedMap(out += R"({"discoveredLabels":)", target.discovered_labels(), append_text);
  AppendString(out += R"(,"scrapePool":)", target.scrape_pool());
  if (is_active) {
    AppendSortedMap(out += R"(,"labels":)", target.labels(), append_text);
    AppendString(out += R"(,"scrapeUrl":)", target.scrape_url());
    AppendString(out += R"(,"globalUrl":)", target.scrape_url());
    AppendString(out += R"(,"lastError":)", target.last_error());
    out += R"(,"lastScrape":")";
    if (target.last_scrape_ms() == 0) {
      out += "0001-01-01T00:00:00Z";
    } else {
      formats::AppendIsoTime(out, target.last_scrape_ms());
    }
    out += fmt::format(
        R"(","lastScrapeDuration":{},"health":"{}","scrapeInterval":"{}","scrapeTimeout":"{}")",
        target.last_scrape_duration_seconds(),
        target.health() == v1::Target::HEALTH_UP     ? "up"
        : target.health() == v1::Target::HEALTH_DOWN ? "down"
                                                     : "unknown",
        FormatDuration(target.scrape_interval_ms()), FormatDuration(target.scrape_timeout_ms()));
    if (!target.node_id().empty()) AppendString(out += R"(,"node":)", target.node_id());
  }
  out += '}';
}

}  // namespace

Status Targets(const ScrapeManager& scrapes, ApiCall& call) {
  v1::ListTargetsRequest request;
  if (const std::string_view state = call.parameters.Text("state"); state == "active") {
    request.set_state(v1::ListTargetsRequest::STATE_ACTIVE);
  } else if (state == "dropped") {
    request.set_state(v1::ListTargetsRequest::STATE_DROPPED);
  } else if (!state.empty() && state != "any") {
    return Invalid("the parameter state must be active, dropped or any");
  }
  request.set_scrape_pool(std::string(call.parameters.Text("scrapePool")));
  if (!storage::IsUtf8(request.scrape_pool())) return Invalid("scrapePool is not UTF-8");
  v1::ListTargetsResponse response;
  SB_RETURN_IF_ERROR(scrapes.ListTargets(call.context, request, response));
  call.annotations.warnings.insert(response.warnings().begin(), response.warnings().end());

  std::string& out = call.out;
  AppendArray(out += R"({"activeTargets":)", response.active_targets(),
              [&](const v1::Target& target) { AppendTarget(out, target, /*is_active=*/true); });
  AppendArray(out += R"(,"droppedTargets":)", response.dropped_targets(),
              [&](const v1::Target& target) { AppendTarget(out, target, /*is_active=*/false); });
  AppendSortedMap(out += R"(,"droppedTargetCounts":)", response.dropped_target_counts(),
                  [&](int64_t count) { out += std::to_string(count); });
  out += '}';
  return OkStatus();
}

Status TargetMetadata(const ScrapeManager& scrapes, ApiCall& call) {
  // On this route, a negative limit means no limit.
  SB_ASSIGN_OR_RETURN(size_t left, call.parameters.Text("limit").starts_with('-')
                                       ? SIZE_MAX
                                       : call.parameters.Limit());
  peer::v1::TargetMetadataRequest request;
  request.set_match_target(std::string(call.parameters.Text("match_target")));
  request.set_metric(std::string(call.parameters.Text("metric")));
  request.set_limit(left);
  if (!storage::IsUtf8(request.match_target()) || !storage::IsUtf8(request.metric()))
    return Invalid("match_target or metric is not UTF-8");
  peer::v1::TargetMetadataResponse response;
  std::vector<std::string> warnings;
  SB_RETURN_IF_ERROR(scrapes.ListMetadata(call.context, request, response, warnings));
  call.annotations.warnings.insert(warnings.begin(), warnings.end());

  std::string& out = call.out += '[';
  for (const auto& target : response.targets()) {
    for (int i = 0; i < target.metrics_size() && left > 0; ++i, --left) {
      const auto& metric = target.metrics(i);
      AppendLabels(out += out.back() == '[' ? R"({"target":)" : R"(,{"target":)", target.labels());
      if (request.metric().empty()) AppendString(out += R"(,"metric":)", metric.name());
      AppendString(out += R"(,"type":)", metric.type());
      AppendString(out += R"(,"help":)", metric.help());
      AppendString(out += R"(,"unit":)", metric.unit());
      out += '}';
    }
  }
  out += ']';
  return OkStatus();
}

Status ScrapePools(const ScrapeManager& scrapes, ApiCall& call) {
  AppendArray(call.out += R"({"scrapePools":)", scrapes.ListPools(),
              [&](const std::string& name) { AppendString(call.out, name); });
  call.out += '}';
  return OkStatus();
}

}  // namespace silverback::server::api
