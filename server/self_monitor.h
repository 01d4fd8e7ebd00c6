#pragma once

#include <string>
#include <thread>

#include "silverback/server/services/admin_service.h"
#include "silverback/server/services/ingest_service.h"

namespace silverback::server {

// Stores the server's own metrics every few seconds, until the thread is destroyed. They are
// labelled as if Prometheus had scraped the job "silverback" at `instance`. If `starts_at_once` is
// true, the first are stored before this returns.
std::jthread MonitorSelf(IngestService& ingest, const AdminService& admin, std::string instance,
                         bool starts_at_once);

}  // namespace silverback::server
