#include "silverback/server/http/routes.h"

#include <absl/strings/str_split.h>

#include <algorithm>

#include "silverback/server/http/api_routes.h"
#include "silverback/server/http/influx_routes.h"
#include "silverback/server/http/page_routes.h"
#include "silverback/server/http/write_routes.h"
#include "silverback/server/metrics.h"
#include "silverback/server/rules/rule_service.h"

namespace silverback::server {
namespace {

StatusOr<HttpResponse> Healthy(const HttpRequest& /*request*/) {
  return HttpResponse::Text(200, "Silverback is healthy.");
}

StatusOr<HttpResponse> Ready(const AdminService& admin, const HttpRequest& /*request*/) {
  SB_RETURN_IF_ERROR(admin.CheckReady());
  return HttpResponse::Text(200, "Silverback is ready.");
}

StatusOr<HttpResponse> Metrics(const Services& services, const HttpRequest& /*request*/) {
  return HttpResponse{200,
                      {{"Content-Type", "text/plain; version=0.0.4; charset=utf-8"}},
                      RenderMetrics(CollectMetrics(services))};
}

StatusOr<HttpResponse> Compact(AdminService& admin, const HttpRequest& /*request*/) {
  SB_RETURN_IF_ERROR(admin.Compact());
  return HttpResponse::Text(200, "All blocks are sealed and merged.");
}

StatusOr<HttpResponse> ReloadPrometheusConfig(AdminService& admin, const HttpRequest& /*request*/) {
  SB_RETURN_IF_ERROR(admin.prometheus_config().Reload());
  return HttpResponse::Text(200, "The Prometheus configuration is reloaded.");
}

// Prometheus answers a deletion with 204. The JSON is sent only for an error or a warning.
HttpHandler NoContentOnSuccess(HttpHandler handle) {
  return [handle = std::move(handle)](const HttpRequest& request) -> StatusOr<HttpResponse> {
    SB_ASSIGN_OR_RETURN(HttpResponse response, handle(request));
    const bool is_silent =
        response.status == 200 && response.body.find("warnings") == std::string::npos;
    return is_silent ? HttpResponse() : std::move(response);
  };
}

std::vector<HttpRoute> MakeRoutes(const Lifecycle& lifecycle, const Services& services) {
  IngestService& ingest = services.ingest;
  QueryService& query = services.query;
  AdminService& admin = services.admin;
  // Both bind a handler to the services that it takes; `json` adds the envelope of Prometheus's
  // API.
  const auto plain = [](auto handle, auto&... bound) -> HttpHandler {
    return std::bind_front(handle, std::ref(bound)...);
  };
  const auto json = [&lifecycle](auto handle, auto&... bound) -> HttpHandler {
    return std::bind_front(AnswerInJson, std::cref(lifecycle),
                           ApiHandler(std::bind_front(handle, std::ref(bound)...)));
  };
  // A server that is starting says so before it looks at the request.
  const auto remote_read = [&lifecycle,
                            &query](const HttpRequest& request) -> StatusOr<HttpResponse> {
    SB_RETURN_IF_ERROR(lifecycle.CheckStarted());
    return api::RemoteRead(query, request);
  };
  using enum Workload;

  std::vector<HttpRoute> routes = {
      {"POST", "/api/v1/write", Role::kWrite, kIngest, plain(HandleRemoteWrite, ingest)},
      {"POST", "/v1/metrics", Role::kWrite, kIngest, plain(HandleOtlp, ingest)},
      {"POST", "/api/v1/otlp/v1/metrics", Role::kWrite, kIngest, plain(HandleOtlp, ingest)},
      {"POST", "/write", Role::kWrite, kIngest, plain(HandleInfluxWrite, ingest)},
      {"POST", "/api/v2/write", Role::kWrite, kIngest, plain(HandleInfluxWrite, ingest)},
      {"POST", "/api/v3/write_lp", Role::kWrite, kIngest, plain(HandleInfluxWrite3, ingest)},
      {"GET", "/health", Role::kNone, kProbe, plain(HandleInfluxHealth, admin)},
      {"GET", "/ping", Role::kNone, kProbe, plain(HandleInfluxPing, admin)},
      {"GET, POST", "/query", Role::kWrite, kProbe, HandleInfluxQuery},
      {"GET, POST", "/api/v1/query", Role::kRead, kQuery, json(api::InstantQuery, query)},
      {"GET, POST", "/api/v1/query_range", Role::kRead, kQuery, json(api::RangeQuery, query)},
      {"GET, POST", "/api/v1/format_query", Role::kRead, kQuery, json(api::FormatQuery)},
      {"GET, POST", "/api/v1/parse_query", Role::kRead, kQuery, json(api::ParseQuery)},
      {"GET", "/api/v1/features", Role::kRead, kProbe, json(api::Features)},
      {"GET, POST", "/api/v1/correlate", Role::kRead, kQuery, json(api::Correlate, query)},
      {"GET, POST", "/api/v1/series", Role::kRead, kQuery, json(api::Series, query)},
      {"GET, POST", "/api/v1/labels", Role::kRead, kQuery, json(api::LabelNames, query)},
      {"GET, POST", "/api/v1/label/NAME/values", Role::kRead, kQuery,
       json(api::LabelValues, query)},
      {"GET, POST", "/api/v1/extent", Role::kRead, kQuery, json(api::Extent, query)},
      {"POST", "/api/v1/read", Role::kRead, kQuery, remote_read},
      {"GET", "/api/v1/targets", Role::kRead, kStatus, json(api::Targets, services.scrapes)},
      {"GET", "/api/v1/targets/metadata", Role::kRead, kStatus,
       json(api::TargetMetadata, services.scrapes)},
      {"GET", "/api/v1/scrape_pools", Role::kRead, kStatus,
       json(api::ScrapePools, services.scrapes)},
      {"GET", "/api/v1/metadata", Role::kRead, kQuery, json(api::Metadata, query)},
      {"GET, POST", "/api/v1/query_exemplars", Role::kRead, kQuery, json(api::Exemplars, query)},
      {"GET", "/api/v1/rules", Role::kRead, kStatus, json(api::Rules, services.rules)},
      {"GET", "/api/v1/alerts", Role::kRead, kStatus, json(api::Alerts, services.rules)},
      {"GET", "/api/v1/alertmanagers", Role::kRead, kStatus,
       json(api::Alertmanagers, services.rules)},
      {"GET", "/api/v1/status/buildinfo", Role::kRead, kProbe, json(api::BuildInfo)},
      {"GET", "/api/v1/status/flags", Role::kRead, kProbe, json(api::Flags, admin)},
      {"GET", "/api/v1/status/config", Role::kRead, kStatus, json(api::Config, admin)},
      {"GET", "/api/v1/status/runtimeinfo", Role::kRead, kStatus, json(api::RuntimeInfo, admin)},
      {"GET", "/api/v1/status/tsdb", Role::kRead, kQuery, json(api::TsdbStatus, query, admin)},
      {"GET", "/api/v1/status/storage", Role::kRead, kStatus, json(api::StorageStatus, admin)},
      {"GET", "/api/v1/status/cluster", Role::kRead, kStatus, json(api::ClusterStatus, admin)},
      {"POST, PUT", "/api/v1/admin/tsdb/delete_series", Role::kAdmin, kAdmin,
       NoContentOnSuccess(json(api::DeleteSeries, admin))},
      {"POST, PUT", "/api/v1/admin/tsdb/snapshot", Role::kAdmin, kAdmin,
       json(api::Snapshot, admin)},
      {"GET", "/-/healthy", Role::kNone, kProbe, Healthy},
      {"GET", "/-/ready", Role::kNone, kProbe, plain(Ready, admin)},
      {"POST, PUT", "/-/reload", Role::kAdmin, kStatus, plain(ReloadPrometheusConfig, admin)},
      {"GET", "/metrics", Role::kRead, kStatus, std::bind_front(Metrics, services)},
      {"POST", "/api/v1/admin/compact", Role::kAdmin, kAdmin, plain(Compact, admin)},
  };
  std::ranges::move(PageRoutes(), std::back_inserter(routes));
  return routes;
}

bool MatchesPath(std::string_view path, const HttpRoute& route) {
  constexpr std::string_view kAnySegment = "NAME";
  const size_t at = route.path.find(kAnySegment);
  if (at == std::string_view::npos) return path == route.path;
  const size_t end = path.find('/', at);
  return end != std::string_view::npos && end > at && path.starts_with(route.path.substr(0, at)) &&
         path.substr(end) == route.path.substr(at + kAnySegment.size());
}

bool AllowsMethod(const HttpRoute& route, const std::string& method) {
  const std::vector<std::string> allowed = absl::StrSplit(std::string(route.methods), ", ");
  return std::ranges::count(allowed, method == "HEAD" ? "GET" : method) > 0;
}

}  // namespace

HttpRouter::HttpRouter(const Lifecycle& lifecycle, const Services& services)
    : routes_(MakeRoutes(lifecycle, services)) {}

std::variant<const HttpRoute*, HttpResponse> HttpRouter::Find(const HttpRequest& request) const {
  const auto route = std::ranges::find_if(
      routes_, [&](const HttpRoute& known) { return MatchesPath(request.path, known); });
  if (route == routes_.end()) {
    std::string text = fmt::format("there is no route {}; the routes are:", request.path);
    for (const HttpRoute& known : routes_)
      text += fmt::format("\n{} {}", known.methods, known.path);
    return HttpResponse::Text(404, text);
  }
  if (AllowsMethod(*route, request.method)) return &*route;
  HttpResponse refusal = HttpResponse::Text(
      405, fmt::format("{} takes {}, not {}", route->path, route->methods, request.method));
  refusal.headers.emplace_back("Allow", route->methods);
  return refusal;
}

}  // namespace silverback::server
