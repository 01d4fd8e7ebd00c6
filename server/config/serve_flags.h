#pragma once

#include <string>

#include "silverback/server/config/settings.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
}

namespace silverback::server {

// The flags of `serve` are parsed into this. The model file is read only once all flags are known.
struct ServeFlags {
  Settings settings;
  std::string ammmo_model_file;
};

void AddServeFlags(CLI::App& command, ServeFlags& flags);

// Throws CLI::ParseError for flags that do not go together.
Settings CombineFlags(const ServeFlags& flags);

}  // namespace silverback::server
