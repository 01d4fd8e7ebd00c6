// HTTP as the routes see it, without Beast.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/services/request_context.h"

namespace silverback::server {

using HttpHeaders = std::vector<std::pair<std::string, std::string>>;

struct HttpRequest {
  // Returns an empty view if the header is absent. `name` must be in lower case.
  std::string_view Header(std::string_view name) const;

  std::string method;
  std::string path;
  std::string query;    // What follows the '?', still encoded.
  HttpHeaders headers;  // With names in lower case.
  std::string body;
  // The context starts when the whole request has been read, and is interrupted if the client goes.
  RequestContext context = {};
  // Reserves the memory to decode a body of this many bytes. Call it before allocating them.
  std::function<Status(size_t)> reserve_memory = [](size_t) { return OkStatus(); };
};

struct HttpResponse {
  // Makes a plain-text response of `text` and a newline.
  static HttpResponse Text(unsigned status, std::string_view text);
  static HttpResponse FromError(const Status& error);

  unsigned status = 204;
  HttpHeaders headers;
  std::string body;
};

unsigned HttpStatusOf(const Status& error);

}  // namespace silverback::server
