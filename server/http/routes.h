#pragma once

#include <variant>

#include "silverback/server/http/message.h"

namespace silverback::server {

// The route for a request, or the answer that there is none.
std::variant<const HttpRoute*, HttpResponse> FindRoute(const HttpRequest& request);

}  // namespace silverback::server
