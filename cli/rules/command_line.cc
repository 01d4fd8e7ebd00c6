#include "silverback/cli/rules/command_line.h"

#include <memory>

#include "silverback/base/clock.h"
#include "silverback/cli/console.h"
#include "silverback/cli/rules/commands.h"

namespace silverback::cli {
namespace {

void AddRulesCheck(CLI::App& rules, int& exit_code) {
  const auto state = std::make_shared<std::pair<client::Options, CheckRulesArguments>>();
  CheckRulesArguments& arguments = state->second;
  CLI::App& command = *rules.add_subcommand("check", "Check rule files; it needs no server");
  command.add_option("FILE", arguments.files, "Prometheus's rule files")->type_name("")->required();
  AddConnectionFlags(command, state->first);
  command.get_option("--server")
      ->description("Also name the selectors that match nothing on the server at this gRPC address")
      ->default_str("");
  arguments.start_ms = SystemClock().NowMs() - 24 * kHourMs;
  AddTimeFlag(command, "--start", "Only samples since this time count as a match",
              [&arguments](int64_t ms) { arguments.start_ms = ms; })
      ->default_str("now-1d")
      ->needs("--server");
  command.footer(kExitCodeHelp);
  command.callback([state, &command, &exit_code] {
    if (command.count("--server") > 0) state->second.client.emplace(state->first);
    exit_code = CheckRules(state->second);
  });
}

void AddRulesTest(CLI::App& rules, int& exit_code) {
  const auto files = std::make_shared<std::vector<std::string>>();
  CLI::App& command = *rules.add_subcommand("test", "Run unit tests of rules; it needs no server");
  command.add_option("FILE", *files, "promtool's test files")->type_name("")->required();
  command.footer(kExitCodeHelp);
  command.callback([files, &exit_code] { exit_code = TestRules(*files); });
}

void AddReplayCommand(CLI::App& rules, const char* name, const char* description, int& exit_code,
                      int (*run)(const client::Client&, const ReplayArguments&)) {
  const auto state = std::make_shared<std::pair<client::Options, ReplayArguments>>();
  ReplayArguments& arguments = state->second;
  CLI::App& command = *rules.add_subcommand(name, description);
  command.add_option("FILE", arguments.file, "A rule file")->type_name("")->required();
  AddTimeFlag(command, "--start", "The earliest time to evaluate at", [&arguments](int64_t ms) {
    arguments.range.first = ms;
  })->required();
  AddTimeFlag(command, "--end", "The latest time to evaluate at; by default now",
              [&arguments](int64_t ms) { arguments.range.last = ms; });
  command
      .add_option("--rule", arguments.names, "Take only the rules of this name; may be repeated")
      ->type_name("NAME")
      ->allow_extra_args(false);
  command
      .add_option("--prometheus-config", arguments.prometheus_config,
                  "The server's file, for its evaluation_interval, rule_query_offset and "
                  "external_labels")
      ->type_name("FILE");
  AddConnectionFlags(command, state->first);
  command.footer(fmt::format("{}\n\nExample:\n  silverback rules {} rules.yml --start now-7d\n\n{}",
                             kTimeHelp, name, kExitCodeHelp));
  command.callback(
      [state, run, &exit_code] { exit_code = run(client::Client(state->first), state->second); });
}

}  // namespace

void AddRules(CLI::App& app, int& exit_code) {
  CLI::App& rules = *app.add_subcommand("rules", "Check and test rules, or run them on the past");
  rules.require_subcommand(1);
  AddRulesCheck(rules, exit_code);
  AddRulesTest(rules, exit_code);
  AddReplayCommand(rules, "backtest", "Show when each alert would have fired, and for how long",
                   exit_code, BacktestRules);
  AddReplayCommand(rules, "backfill", "Compute the past of recording rules, and store it",
                   exit_code, BackfillRules);
}

}  // namespace silverback::cli
