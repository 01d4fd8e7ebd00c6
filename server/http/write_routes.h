// The routes that take samples.
#pragma once

#include "silverback/server/http/message.h"

namespace silverback::server {

StatusOr<HttpResponse> HandleRemoteWrite(Backend& backend, const HttpRequest& request);

}  // namespace silverback::server
