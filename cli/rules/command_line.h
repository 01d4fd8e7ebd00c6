#pragma once

#include "silverback/cli/flags.h"

namespace silverback::cli {

// Adds `rules` and its subcommands. The one that runs sets `exit_code`.
void AddRules(CLI::App& app, int& exit_code);

}  // namespace silverback::cli
