#include "silverback/server/http/routes.h"

#include <absl/strings/str_split.h>

#include <algorithm>

#include "silverback/server/http/api_routes.h"
#include "silverback/server/http/page_routes.h"
#include "silverback/server/http/write_routes.h"
#include "silverback/server/metrics.h"

namespace silverback::server {
namespace {

StatusOr<HttpResponse> Healthy(Backend& /*backend*/, const HttpRequest& /*request*/) {
  return HttpResponse::Text(200, "Silverback is healthy.");
}

StatusOr<HttpResponse> Ready(Backend& backend, const HttpRequest& /*request*/) {
  SB_RETURN_IF_ERROR(backend.readiness());
  return HttpResponse::Text(200, "Silverback is ready.");
}

StatusOr<HttpResponse> Metrics(Backend& backend, const HttpRequest& /*request*/) {
  return HttpResponse{200,
                      {{"Content-Type", "text/plain; version=0.0.4; charset=utf-8"}},
                      RenderMetrics(CollectMetrics(backend))};
}

StatusOr<HttpResponse> Compact(Backend& backend, const HttpRequest& /*request*/) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, backend.store());
  SB_RETURN_IF_ERROR(store->Compact());
  return HttpResponse::Text(200, "All blocks are sealed and merged.");
}

template <ApiHandler kHandler>
StatusOr<HttpResponse> Json(Backend& backend, const HttpRequest& request) {
  return AnswerInJson(kHandler, backend, request);
}

StatusOr<HttpResponse> DeleteSeries(Backend& backend, const HttpRequest& request) {
  HttpResponse response = AnswerInJson(api::DeleteSeries, backend, request);
  const bool is_silent =
      response.status == 200 && response.body.find("warnings") == std::string::npos;
  return is_silent ? HttpResponse() : std::move(response);
}

std::vector<HttpRoute> MakeRoutes() {
  std::vector<HttpRoute> routes = {
      {"POST", "/api/v1/write", Role::kWrite, Workload::kIngest, HandleRemoteWrite},
      {"POST", "/v1/metrics", Role::kWrite, Workload::kIngest, HandleOtlp},
      {"POST", "/api/v1/otlp/v1/metrics", Role::kWrite, Workload::kIngest, HandleOtlp},
      {"POST", "/write", Role::kWrite, Workload::kIngest, HandleInfluxWrite},
      {"POST", "/api/v2/write", Role::kWrite, Workload::kIngest, HandleInfluxWrite},
      {"GET", "/ping", Role::kNone, Workload::kProbe, HandleInfluxPing},
      {"GET, POST", "/query", Role::kWrite, Workload::kProbe, HandleInfluxQuery},
      {"GET, POST", "/api/v1/query", Role::kRead, Workload::kQuery, Json<api::InstantQuery>},
      {"GET, POST", "/api/v1/query_range", Role::kRead, Workload::kQuery, Json<api::RangeQuery>},
      {"GET, POST", "/api/v1/correlate", Role::kRead, Workload::kQuery, Json<api::Correlate>},
      {"GET, POST", "/api/v1/series", Role::kRead, Workload::kQuery, Json<api::Series>},
      {"GET, POST", "/api/v1/labels", Role::kRead, Workload::kQuery, Json<api::LabelNames>},
      {"GET, POST", "/api/v1/label/NAME/values", Role::kRead, Workload::kQuery,
       Json<api::LabelValues>},
      {"GET, POST", "/api/v1/extent", Role::kRead, Workload::kQuery, Json<api::Extent>},
      {"POST", "/api/v1/read", Role::kRead, Workload::kQuery, api::RemoteRead},
      {"GET", "/api/v1/metadata", Role::kRead, Workload::kQuery, Json<api::Metadata>},
      {"GET, POST", "/api/v1/query_exemplars", Role::kRead, Workload::kProbe, Json<api::Exemplars>},
      {"GET", "/api/v1/rules", Role::kRead, Workload::kProbe, Json<api::Rules>},
      {"GET", "/api/v1/alerts", Role::kRead, Workload::kProbe, Json<api::Alerts>},
      {"GET", "/api/v1/status/buildinfo", Role::kRead, Workload::kProbe, Json<api::BuildInfo>},
      {"GET", "/api/v1/status/tsdb", Role::kRead, Workload::kQuery, Json<api::TsdbStatus>},
      {"GET", "/api/v1/status/storage", Role::kRead, Workload::kStatus, Json<api::StorageStatus>},
      {"GET", "/api/v1/status/cluster", Role::kRead, Workload::kStatus, Json<api::ClusterStatus>},
      {"POST, PUT", "/api/v1/admin/tsdb/delete_series", Role::kAdmin, Workload::kAdmin,
       DeleteSeries},
      {"POST, PUT", "/api/v1/admin/tsdb/snapshot", Role::kAdmin, Workload::kAdmin,
       Json<api::Snapshot>},
      {"GET", "/-/healthy", Role::kNone, Workload::kProbe, Healthy},
      {"GET", "/-/ready", Role::kNone, Workload::kProbe, Ready},
      {"GET", "/metrics", Role::kRead, Workload::kStatus, Metrics},
      {"POST", "/api/v1/admin/compact", Role::kAdmin, Workload::kAdmin, Compact},
  };
  std::ranges::move(PageRoutes(), std::back_inserter(routes));
  return routes;
}

const std::vector<HttpRoute>& Routes() {
  static const std::vector<HttpRoute> kRoutes = MakeRoutes();
  return kRoutes;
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

std::variant<const HttpRoute*, HttpResponse> FindRoute(const HttpRequest& request) {
  const auto route = std::ranges::find_if(
      Routes(), [&](const HttpRoute& known) { return MatchesPath(request.path, known); });
  if (route == Routes().end()) {
    std::string text = fmt::format("there is no route {}; the routes are:", request.path);
    for (const HttpRoute& known : Routes())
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
