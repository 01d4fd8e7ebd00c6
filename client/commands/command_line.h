#pragma once

#include "silverback/client/commands/console.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace silverback::client {

// Adds every command but `serve`. The one that runs sets `exit_code`.
void AddCommands(CLI::App& app, int& exit_code);

}  // namespace silverback::client
