#include "silverback/cli/command_line.h"

// jemalloc's settings. By default it has four arenas per core, and each keeps the pages it frees.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" const char* const malloc_conf = "narenas_ratio:0.5";

// NOLINTNEXTLINE(bugprone-exception-escape): only a mistake in the flags' definitions throws.
int main(int argc, char** argv) { return silverback::cli::RunCommandLine(argc, argv); }
