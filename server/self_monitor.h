#pragma once

#include <string>
#include <thread>

#include "silverback/server/services/services.h"

namespace silverback::server {

// Stores the server's own metrics every few seconds, until the thread is destroyed. They are
// labelled as if Prometheus had scraped the job "silverback" at `instance`. If `starts_at_once` is
// true, the first are stored before this returns.
std::jthread MonitorSelf(const Services& services, std::string instance, bool starts_at_once);

}  // namespace silverback::server
