#include "silverback/cli/command_line.h"

#include <absl/time/clock.h>
#include <absl/time/time.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <iostream>

#include "silverback/base/duration.h"
#include "silverback/cli/codec_commands.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/cli/flags.h"
#include "silverback/cli/rules/command_line.h"
#include "silverback/server/config/flag_sources.h"
#include "silverback/server/config/serve_flags.h"
#include "silverback/server/serve.h"
#include "silverback/server/version.h"

namespace silverback::cli {
namespace {

void AddServe(CLI::App& app, int& exit_code) {
  const auto flags = std::make_shared<server::ServeFlags>();
  CLI::App& command = *app.add_subcommand("serve", "Run the server");
  server::AddServeFlags(command, *flags);
  command.callback([flags, &command, &exit_code] {
    if (const Status filled = CompleteSettings(command, flags->settings); !filled.ok()) {
      std::cerr << "cannot start: " << MessageOf(filled) << '\n';
      exit_code = kExitFailure;
    } else {
      exit_code = Serve(CombineFlags(*flags));
    }
  });
}

void AddCheck(CLI::App& app, int& exit_code) {
  const auto folder = std::make_shared<std::string>();
  CLI::App& command = *app.add_subcommand(
      "check", "Verify a data folder that is not in use; exit with 1 if it is damaged");
  command.add_option("DIR", *folder, "The data folder, or a snapshot")->type_name("")->required();
  command.callback([folder, &exit_code] { exit_code = RunCheck(*folder); });
}

// Adds a command that talks to a server, and returns it with its arguments, for more flags.
template <typename Arguments>
std::pair<CLI::App&, Arguments&> AddServerCommand(CLI::App& app, const char* name,
                                                  const char* description, int& exit_code,
                                                  int (*run)(const client::Client&,
                                                             const Arguments&)) {
  const auto state = std::make_shared<std::pair<client::Options, Arguments>>();
  client::Options& options = state->first;
  CLI::App& command = *app.add_subcommand(name, description);
  AddConnectionFlags(command, options);
  command.callback(
      [=, &exit_code] { exit_code = run(client::Client(state->first), state->second); });
  return {command, state->second};
}

void AddPartialFlag(CLI::App& command, const std::function<void()>& allow) {
  command.add_flag_callback("--allow-partial", allow,
                            "In a cluster, go on without the shards that are down, and say so");
}

void AddImport(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "import", "Store the samples of files", exit_code, RunImport);
  command
      .add_option("FILE", arguments.files,
                  "CSV, JSON, Prometheus text or Influx lines, plain or in gzip or zstd; - "
                  "is standard input")
      ->type_name("")
      ->required();
  command.add_flag("--dry-run", arguments.dry_run,
                   "Show how the files are understood, and send nothing");
  AddReadFlags(command, arguments.read);
  command.footer(
      fmt::format("A CSV file has a column of times. Each column of numbers becomes a series,\n"
                  "and each column of text a label. A JSON line holds one series:\n"
                  R"(  {{"metric":{{"__name__":"up"}},"values":[1],"timestamps":[1700000000000]}})"
                  "\n\nExample:\n  silverback import --metric cpu_percent cpu.csv\n\n{}",
                  kExitCodeHelp));
}

void AddExport(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "export", "Print the samples of some series", exit_code, RunExport);
  command.add_option("SELECTOR", arguments.selector, "Such as 'up{job=~\"node|db\"}'; '{}' is all")
      ->type_name("")
      ->required();
  v1::TimeRange& range = arguments.range;
  AddTimeFlag(command, "--start", "The earliest time to print",
              [&range](int64_t ms) { range.set_start_ms(ms); });
  AddTimeFlag(command, "--end", "The latest time to print",
              [&range](int64_t ms) { range.set_end_ms(ms); });
  const auto set_tier = [&tier = arguments.tier_ms](const std::string& text) {
    tier = ParseDurationFlag("--tier", text);
  };
  CLI::Option* tier =
      command
          .add_option_function<std::string>("--tier", set_tier, "Print the rollups of this step")
          ->type_name("STEP");
  AddChoiceFlag<v1::Aggregation>(command, "--aggregate", "What to print of each bucket",
                                 {{"avg", v1::AGGREGATION_AVG},
                                  {"count", v1::AGGREGATION_COUNT},
                                  {"sum", v1::AGGREGATION_SUM},
                                  {"min", v1::AGGREGATION_MIN},
                                  {"max", v1::AGGREGATION_MAX},
                                  {"first", v1::AGGREGATION_FIRST},
                                  {"last", v1::AGGREGATION_LAST},
                                  {"increase", v1::AGGREGATION_INCREASE}},
                                 arguments.aggregation)
      ->default_str("avg")
      ->needs(tier);
  AddPartialFlag(command, [&allows = arguments.allow_partial] { allows = true; });
  command.add_option("--format", arguments.format, "A row a sample, or a JSON line a series")
      ->type_name("FORMAT")
      ->check(CLI::IsMember({"csv", "json"}))
      ->capture_default_str();
  command.footer(fmt::format(
      "{}\n\nExample:\n  silverback export --start now-1h --format json '{{job=\"node\"}}'\n\n{}",
      kTimeHelp, kExitCodeHelp));
}

// Any of these three flags makes the request a range query.
template <typename Request>
void AddRangeFlags(CLI::App& command, Request& request) {
  AddTimeFlag(command, "--start", "The start of the range; by default an hour before its end",
              [&request](int64_t ms) { request.mutable_range()->set_start_ms(ms); });
  AddTimeFlag(command, "--end", "The end of the range; by default now",
              [&request](int64_t ms) { request.mutable_range()->set_end_ms(ms); });
  const auto set_step = [&request](const std::string& text) {
    request.mutable_range();
    request.set_step_ms(ParseDurationFlag("--step", text));
  };
  command.add_option_function<std::string>("--step", set_step, "By default, one to suit the range")
      ->type_name("DURATION");
}

void AddQuery(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "query", "Evaluate a PromQL expression", exit_code, RunQuery);
  v1::EvaluateRequest& request = arguments.request;
  command
      .add_option("EXPRESSION", *request.mutable_expression(),
                  "Such as 'sum(rate(requests_total[5m]))'")
      ->type_name("")
      ->required();
  AddRangeFlags(command, request);
  AddPartialFlag(command, [&request] { request.set_allow_partial(true); });
  AddTimeFlag(command, "--time", "The one time to evaluate at; by default now",
              [&request](int64_t ms) { request.set_time_ms(ms); })
      ->excludes("--start", "--end", "--step");
  const auto pin = [&request](const std::string& text) {
    if (text != "auto")
      request.set_resolution_ms(text == "raw" ? 0 : ParseDurationFlag("--resolution", text));
  };
  command
      .add_option_function<std::string>("--resolution", pin, "raw, or the step of a rollup tier")
      ->type_name("NAME")
      ->default_str("auto");
  command
      .add_option("--format", arguments.format, "By default a chart for a range, or else a table")
      ->type_name("FORMAT")
      ->check(CLI::IsMember({"table", "chart", "csv", "json"}));
  command.footer(
      fmt::format("{}\n\nExample:\n  silverback query --start now-6h 'avg(temperature)'\n\n{}",
                  kTimeHelp, kExitCodeHelp));
}

void AddCorrelate(CLI::App& app, int& exit_code) {
  auto [command, arguments] = AddServerCommand(
      app, "correlate", "Find what else moved when one series did", exit_code, RunCorrelate);
  v1::CorrelateRequest& request = arguments.request;
  command.add_option("TARGET", *request.mutable_target(), "A selector or expression of one series")
      ->type_name("")
      ->required();
  command.add_option("SELECTOR", *request.mutable_selector(), "The series to rank; by default all")
      ->type_name("");
  AddRangeFlags(command, request);
  command
      .add_option_function<int>(
          "--limit", [&request](int limit) { request.set_limit(limit); },
          "How many matches to print")
      ->type_name("N")
      ->check(CLI::Range(1, 1000).description(""))
      ->default_str("10");
  const auto set_measure = [&request](const std::string& name) {
    if (name != "auto") request.set_measure(name == "rate" ? v1::MEASURE_RATE : v1::MEASURE_MEAN);
  };
  command
      .add_option_function<std::string>(
          "--measure", set_measure,
          "What is compared; auto takes the rate of what is named like a counter")
      ->type_name("NAME")
      ->check(CLI::IsMember({"auto", "mean", "rate"}))
      ->default_str("auto");
  AddPartialFlag(command, [&request] { request.set_allow_partial(true); });
  command.add_flag("--json", arguments.json, "Print the Correlate response as JSON");
  command.footer(fmt::format(
      "{}\n\nExample:\n  silverback correlate --start now-2h 'sum(rate(errors_total[1m]))'\n\n{}",
      kTimeHelp, kExitCodeHelp));
}

void AddPolicies(CLI::App& app, int& exit_code) {
  auto [command, arguments] = AddServerCommand(
      app, "policies", "List, try out or reload retention policies", exit_code, RunPolicies);
  command
      .add_option("ACTION", arguments.action,
                  "A dry run shows what each policy matches, and would delete")
      ->type_name("")
      ->check(CLI::IsMember({"list", "dry-run", "reload"}))
      ->capture_default_str();
  command
      .add_option("FILE", arguments.file, "For a dry run; by default the server's settings file")
      ->type_name("");
  command.add_option("--list", arguments.series_limit, "How many series a dry run shows for each")
      ->type_name("N")
      ->capture_default_str();
  command.add_flag("--json", arguments.json, "Print the response as JSON");
  command.footer(kExitCodeHelp);
}

void AddSnapshot(CLI::App& app, int& exit_code) {
  auto [command, request] = AddServerCommand(
      app, "snapshot", "Make a snapshot in the server's data folder, and print its path", exit_code,
      RunSnapshot);
  command.add_option("NAME", *request.mutable_name(), "By default the present time")->type_name("");
  command.footer(kExitCodeHelp);
}

void AddStats(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "stats", "Show what the server holds", exit_code, RunStats);
  command.add_flag("--json", arguments.json, "Print the GetStats response as JSON");
  command.footer(kExitCodeHelp);
}

void AddCluster(CLI::App& app, int& exit_code) {
  CLI::App& cluster =
      *app.add_subcommand("cluster", "Look after the cluster that the server is a node of");
  cluster.require_subcommand(1);
  auto [status, shown] = AddServerCommand(cluster, "status", "Show its nodes, shards and lag",
                                          exit_code, RunClusterStatus);
  status.add_flag("--json", shown.json, "Print the GetClusterStatus response as JSON");

  auto [drain, to_drain] =
      AddServerCommand(cluster, "drain", "Move a node's shards to the others, so that it can go",
                       exit_code, RunDrain);
  drain.add_option("NODE", *to_drain.request.mutable_node_id(), "Its --node-id")
      ->type_name("")
      ->required();
  drain.add_flag("--no-wait", to_drain.no_wait, "Do not wait until it has none left");

  auto [undrain, to_undrain] =
      AddServerCommand(cluster, "undrain", "Let a node have shards again", exit_code, RunDrain);
  undrain.add_option("NODE", *to_undrain.request.mutable_node_id(), "Its --node-id")
      ->type_name("")
      ->required();
  to_undrain.request.set_undo(true);

  auto [resume, to_resume] = AddServerCommand(
      cluster, "resume", "Give new streams to the shards that have stopped for good", exit_code,
      RunResume);
  resume.add_flag_callback(
      "--accept-loss", [&request = to_resume] { request.set_accept_loss(true); },
      "Go on even if that gives up writes that were acknowledged");
  for (CLI::App* command : {&status, &drain, &undrain, &resume}) command->footer(kExitCodeHelp);
}

// Adds a command that needs no server.
template <typename Arguments>
std::pair<CLI::App&, Arguments&> AddLocalCommand(CLI::App& app, const char* name,
                                                 const char* description, int& exit_code,
                                                 Status (*run)(const Arguments&)) {
  const auto arguments = std::make_shared<Arguments>();
  CLI::App& command = *app.add_subcommand(name, description);
  command.callback([=, &exit_code] { exit_code = ReportStatus(run(*arguments)); });
  return {command, *arguments};
}

void AddCodecs(CLI::App& app, int& exit_code) {
  auto [command, arguments] = AddLocalCommand(
      app, "codecs", "Compare every codec on the values of a file", exit_code, CompareCodecs);
  command.add_option("FILE", arguments.file, "As for import")->type_name("")->required();
  command.add_flag("--json", arguments.json, "Print JSON, not a table");
  const auto parse = [&bound = arguments.bound](const std::string& text) {
    const StatusOr<codecs::ErrorBound> parsed = codecs::ErrorBound::Parse(text);
    if (!parsed.ok())
      throw CLI::ValidationError("--max-error", std::string(MessageOf(parsed.status())));
    bound = *parsed;
  };
  command
      .add_option_function<std::string>("--max-error", parse,
                                        "For the lossy codecs: an amount, or a share of each value")
      ->type_name("BOUND")
      ->default_str("1%");
  command.add_option("--ammmo-model", arguments.model_file, "For ammmo-ml: a model from `train`")
      ->type_name("FILE");
  AddReadFlags(command, arguments.read);
  command.footer(
      "Series are cut into blocks as compaction cuts them. A megabyte is 125,000 values.");
}

void AddTrain(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddLocalCommand(app, "train", "Train a model for the ammmo-ml codec", exit_code, Train);
  command.add_option("FILE", arguments.files, "As for import")->type_name("")->required();
  command.add_option("-o,--output", arguments.output, "The model file to write")
      ->type_name("FILE")
      ->required();
  command.add_option("--seed", arguments.seed, "The same seed and files give the same model")
      ->type_name("N")
      ->capture_default_str();
  command.add_option("--steps", arguments.steps, "Each learns from 32 blocks of 32 points")
      ->type_name("N")
      ->check(CLI::Range(1, 100'000'000).description(""))
      ->capture_default_str();
  AddReadFlags(command, arguments.read);
}

void AddGorillaFlags(CLI::App& command, GorillaArguments& arguments) {
  using codecs::gorillacompression::FloatFormat;
  using codecs::gorillacompression::Mode;
  command.add_option("FILE", arguments.file, "The input; by default standard input")->type_name("");
  AddChoiceFlag<Mode>(command, "--mode", "What the stream holds",
                      {{"times", Mode::kTimes}, {"values", Mode::kValues}, {"pairs", Mode::kPairs}},
                      arguments.format.mode)
      ->default_str("pairs");
  AddChoiceFlag<FloatFormat>(
      command, "--float", "What values are rounded to",
      {{"f64", FloatFormat::kF64}, {"f32", FloatFormat::kF32}, {"f16", FloatFormat::kF16}},
      arguments.format.floats)
      ->default_str("f64");
  command.add_flag("--legacy-length", arguments.format.legacy_length,
                   "The length field of release 0.0.1, as in the package's README");
  command.add_flag("--hex", arguments.hex, "The stream is hexadecimal text, not bytes");
}

void AddGorilla(CLI::App& app, int& exit_code) {
  CLI::App& gorilla = *app.add_subcommand(
      "gorilla", "Write or read the streams of Python's gorillacompression 1.0.2");
  gorilla.require_subcommand(1);
  auto [encode, to_encode] =
      AddLocalCommand(gorilla, "encode", "From a time, a value, or TIME,VALUE on each line",
                      exit_code, EncodeGorilla);
  AddGorillaFlags(encode, to_encode);
  auto [decode, to_decode] =
      AddLocalCommand(gorilla, "decode", "Back to such lines", exit_code, DecodeGorilla);
  AddGorillaFlags(decode, to_decode);
  decode.add_option("--count", to_decode.count, "How many points the stream holds")
      ->type_name("N")
      ->required();
}

}  // namespace

int RunCommandLine(int argc, char** argv) {
  CLI::App app("Silverback: an in-memory time series database for monitoring.", "silverback");
  app.set_version_flag("--version", "silverback " + std::string(server::Version()));
  app.require_subcommand(0, 1);

  // The command that is named runs during parsing, and sets this.
  int exit_code = kExitOk;
  AddServe(app, exit_code);
  AddCheck(app, exit_code);
  AddImport(app, exit_code);
  AddExport(app, exit_code);
  AddQuery(app, exit_code);
  AddCorrelate(app, exit_code);
  AddPolicies(app, exit_code);
  AddRules(app, exit_code);
  AddStats(app, exit_code);
  AddSnapshot(app, exit_code);
  AddCluster(app, exit_code);
  AddCodecs(app, exit_code);
  AddTrain(app, exit_code);
  AddGorilla(app, exit_code);
  app.footer(kExitCodeHelp);

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? kExitOk : kExitUsage;
  }
  if (app.get_subcommands().empty()) {
    std::cerr << app.help();
    return kExitUsage;
  }
  return exit_code;
}

}  // namespace silverback::cli
