// A flag of `serve` that the command line leaves out comes from the environment, or else from the
// settings file: --data-dir is SILVERBACK_DATA_DIR there, and data_dir here.
#pragma once

#include <span>

#include "silverback/server/serve_flags.h"
#include "silverback/server/settings_file.h"

namespace silverback::server {

// Call it once `command` is parsed. An error names the variable, or the file and the line.
Status FillAbsentFlags(CLI::App& command, const ServeFlags& flags);

// Whether each is a flag, with a value that it takes. It reads no file that they name.
Status CheckFlags(std::span<const WrittenFlag> written);

}  // namespace silverback::server
