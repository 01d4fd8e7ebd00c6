#pragma once

#include <string>

#include "silverback/server/backend.h"

namespace silverback::server {

// The server's own metrics, in Prometheus's text format.
std::string RenderMetrics(Backend& backend);

}  // namespace silverback::server
