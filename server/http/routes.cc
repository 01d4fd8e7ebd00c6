#include "silverback/server/http/routes.h"

#include <absl/strings/str_split.h>

#include <algorithm>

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
  return HttpResponse{
      200, {{"Content-Type", "text/plain; version=0.0.4; charset=utf-8"}}, RenderMetrics(backend)};
}

StatusOr<HttpResponse> Compact(Backend& backend, const HttpRequest& /*request*/) {
  SB_ASSIGN_OR_RETURN(storage::Database* const database, backend.database());
  SB_RETURN_IF_ERROR(database->Compact());
  return HttpResponse::Text(200, "All blocks are sealed and merged.");
}

const std::vector<HttpRoute>& Routes() {
  static const std::vector<HttpRoute> kRoutes = {
      {"POST", "/api/v1/write", Lane::kWrite, HandleRemoteWrite},
      {"GET", "/-/healthy", Lane::kProbe, Healthy},
      {"GET", "/-/ready", Lane::kProbe, Ready},
      {"GET", "/metrics", Lane::kStatus, Metrics},
      {"POST", "/api/v1/admin/compact", Lane::kAdmin, Compact},
  };
  return kRoutes;
}

bool Allows(const HttpRoute& route, const std::string& method) {
  const std::vector<std::string> allowed = absl::StrSplit(std::string(route.methods), ", ");
  return std::ranges::count(allowed, method == "HEAD" ? "GET" : method) > 0;
}

}  // namespace

std::variant<const HttpRoute*, HttpResponse> FindRoute(const HttpRequest& request) {
  const auto route = std::ranges::find(Routes(), request.path, &HttpRoute::path);
  if (route == Routes().end()) {
    std::string text = fmt::format("there is no route {}; the routes are:", request.path);
    for (const HttpRoute& known : Routes())
      text += fmt::format("\n{} {}", known.methods, known.path);
    return HttpResponse::Text(404, text);
  }
  if (Allows(*route, request.method)) return &*route;
  HttpResponse refusal = HttpResponse::Text(
      405, fmt::format("{} takes {}, not {}", route->path, route->methods, request.method));
  refusal.headers.emplace_back("Allow", route->methods);
  return refusal;
}

}  // namespace silverback::server
