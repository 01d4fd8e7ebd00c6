#pragma once

#include <string>
#include <thread>

#include "silverback/server/backend.h"

namespace silverback::server {

// Stores the server's own metrics, at once and then every few seconds, until the thread is
// destroyed. They are labelled as if Prometheus had scraped the job "silverback" at `instance`.
std::jthread MonitorSelf(Backend& backend, std::string instance);

}  // namespace silverback::server
