#pragma once

#include "silverback/server/config/settings.h"

namespace silverback::server {

// The `serve` command: runs a server until SIGTERM or SIGINT. Returns the exit code. Call it before
// any thread is started.
int Serve(const Settings& settings);

}  // namespace silverback::server
