#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "silverback/cli/check_command.h"
#include "silverback/cli/command_line.h"
#include "silverback/server/config/flag_sources.h"
#include "silverback/server/config/serve_flags.h"
#include "silverback/server/serve.h"
#include "silverback/server/version.h"

// jemalloc's settings. By default it has four arenas a core, and each keeps the pages that it
// frees. NOLINTNEXTLINE(readability-identifier-naming)
extern "C" const char* const malloc_conf = "narenas_ratio:0.5";

// NOLINTNEXTLINE(bugprone-exception-escape): only a mistake in the flags' definitions throws.
int main(int argc, char** argv) {
  using silverback::cli::kExitUsage;

  CLI::App app("Silverback: an in-memory time series database for monitoring.", "silverback");
  app.set_version_flag("--version", "silverback " + std::string(silverback::server::Version()));
  app.require_subcommand(0, 1);
  int exit_code = 0;

  silverback::server::ServeFlags flags;
  CLI::App& serve = *app.add_subcommand("serve", "Run the server");
  silverback::server::AddServeFlags(serve, flags);
  serve.callback([&] {
    if (const silverback::Status filled = CompleteSettings(serve, flags.settings); !filled.ok()) {
      std::cerr << "cannot start: " << silverback::MessageOf(filled) << '\n';
      exit_code = EXIT_FAILURE;
    } else {
      exit_code = Serve(CombineFlags(flags));
    }
  });
  std::string folder;
  CLI::App& check = *app.add_subcommand(
      "check", "Verify a data folder that is not in use; exit with 1 if it is damaged");
  check.add_option("DIR", folder, "The data folder, or a snapshot")->type_name("")->required();
  check.callback([&] { exit_code = silverback::cli::RunCheck(folder); });
  silverback::cli::AddCommands(app, exit_code);
  app.footer(silverback::cli::kExitCodeHelp);

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }
  if (app.get_subcommands().empty()) {
    std::cerr << app.help();
    return kExitUsage;
  }
  return exit_code;
}
