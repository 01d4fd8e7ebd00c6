#pragma once

#include "silverback/cli/console.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace silverback::cli {

// Adds every command but `serve`. The one that runs sets `exit_code`.
void AddCommands(CLI::App& app, int& exit_code);

}  // namespace silverback::cli
