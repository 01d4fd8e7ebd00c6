// The commands and flags of the `silverback` program.
#pragma once

namespace silverback::cli {

// Parses the command line, runs the command that it names, and returns the exit code.
int RunCommandLine(int argc, char** argv);

}  // namespace silverback::cli
