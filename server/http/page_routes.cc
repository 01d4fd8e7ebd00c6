#include "silverback/server/http/page_routes.h"

#include "silverback/server/http/page_files.h"

namespace silverback::server {
namespace {

// The browser enforces that nothing comes from outside, and that no label can run as a script. The
// query editor writes style sheets of its own.
constexpr const char* kContentPolicy =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

HttpResponse ServeFile(const PageFile& file, const HttpRequest& request) {
  HttpResponse response{304,
                        {{"Content-Type", std::string(file.type)},
                         {"Content-Security-Policy", kContentPolicy},
                         {"Cache-Control", "no-cache"},
                         {"ETag", std::string(file.etag)}},
                        {}};
  if (request.Header("if-none-match") == file.etag) return response;
  response.status = 200;
  response.body = file.content;
  return response;
}

}  // namespace

std::vector<HttpRoute> PageRoutes() {
  std::vector<HttpRoute> routes;
  for (const PageFile& file : PageFiles()) {
    const auto serve = [&file](const HttpRequest& request) { return ServeFile(file, request); };
    routes.push_back({"GET", file.path, Role::kNone, Workload::kStatus, serve});
  }
  return routes;
}

}  // namespace silverback::server
