#pragma once

#include <functional>
#include <string_view>
#include <variant>
#include <vector>

#include "silverback/server/access/tokens.h"
#include "silverback/server/http/message.h"
#include "silverback/server/services/services.h"
#include "silverback/server/workloads.h"

namespace silverback::server {

using HttpHandler = std::function<StatusOr<HttpResponse>(const HttpRequest&)>;

struct HttpRoute {
  std::string_view methods;  // As an Allow header lists them. GET implies HEAD.
  std::string_view path;     // NAME in it stands for any one segment.
  Role role;
  Workload workload;
  HttpHandler handle;
};

// The table of routes, with each handler bound to the services that it takes. Thread-safe.
class HttpRouter {
 public:
  HttpRouter(const Lifecycle& lifecycle, const Services& services);

  // Returns the route of a request, or the 404 or 405 to answer it with.
  std::variant<const HttpRoute*, HttpResponse> Find(const HttpRequest& request) const;

 private:
  const std::vector<HttpRoute> routes_;
};

}  // namespace silverback::server
