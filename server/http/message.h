// HTTP as the routes see it, without Beast.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/backend.h"

namespace silverback::server {

using HttpHeaders = std::vector<std::pair<std::string, std::string>>;

struct HttpRequest {
  // Empty if the header is absent. `name` must be in lower case.
  std::string_view Header(std::string_view name) const;

  std::string method;
  std::string path;
  std::string query;    // What follows the '?', still encoded.
  HttpHeaders headers;  // With names in lower case.
  std::string body;
  // Gives an error once the client has gone.
  Interrupt interrupt = NeverInterrupt;
  // Asks for room for the body once decompressed, before it is allocated.
  std::function<Status(size_t)> reserve = [](size_t) { return OkStatus(); };
  std::chrono::steady_clock::time_point arrived = std::chrono::steady_clock::now();
};

struct HttpResponse {
  // `text` and a newline, as plain text.
  static HttpResponse Text(unsigned status, std::string_view text);
  static HttpResponse FromError(const Status& error);

  unsigned status = 204;
  HttpHeaders headers;
  std::string body;
};

unsigned HttpStatusOf(const Status& error);

struct HttpRoute {
  std::string_view methods;  // As an Allow header lists them. GET implies HEAD.
  std::string_view path;     // NAME in it stands for any one segment.
  Role role;
  Workload workload;
  std::function<StatusOr<HttpResponse>(Backend&, const HttpRequest&)> handle;
};

}  // namespace silverback::server
