#pragma once

#include "silverback/server/settings.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace silverback::server {

// Makes the flags of `command` fill `settings`.
void AddServeFlags(CLI::App& command, Settings& settings);

}  // namespace silverback::server
