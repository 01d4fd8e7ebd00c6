// A flag of `serve` that the command line leaves out comes from the environment, or else from the
// settings file. --data-dir is SILVERBACK_DATA_DIR in the former and data_dir in the latter.
#pragma once

#include <span>

#include "silverback/server/config/serve_flags.h"
#include "silverback/server/config/settings_file.h"

namespace silverback::server {

// Call it once `command` has been parsed into `settings`. It adds the absent flags, and the file's
// policies, and fills in `shown_flags`. An error names the variable, or the file and the line.
Status CompleteSettings(CLI::App& command, Settings& settings);

// Checks that each key names a flag, and has a value that the flag takes. It reads none of the
// files that the values name.
Status CheckFlags(std::span<const FlagSetting> flags);

}  // namespace silverback::server
