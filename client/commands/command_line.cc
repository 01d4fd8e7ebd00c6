#include "silverback/client/commands/command_line.h"

#include <absl/time/clock.h>
#include <absl/time/time.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "silverback/client/commands/commands.h"

namespace silverback::client {
namespace {

constexpr const char* kTimeHelp =
    "A time T is ISO 8601 (2024-05-01T12:00:00Z; UTC if it has no offset), Unix seconds,\n"
    "milliseconds or finer, 'now', or a time before now such as now-90m.";

int64_t ParseTimeFlag(const std::string& flag, const std::string& text) {
  absl::Duration shift;
  if (text == "now" || (text.starts_with("now") && absl::ParseDuration(text.substr(3), &shift))) {
    return absl::ToUnixMillis(absl::Now() + shift);
  }
  if (text == "0") return 0;
  const std::optional<TimeUnit> unit = GuessTimeUnit(text);
  const std::optional<ParsedTime> time = unit ? ParseUnixTime(text, *unit) : ParseIsoTime(text);
  if (!time) throw CLI::ValidationError(flag, fmt::format("'{}' is no time. {}", text, kTimeHelp));
  return time->ms;
}

void AddTimeFlag(CLI::App& command, const std::string& flag, const std::string& help,
                 std::function<void(int64_t)> set) {
  const auto parse = [flag, set = std::move(set)](const std::string& text) {
    set(ParseTimeFlag(flag, text));
  };
  command.add_option_function<std::string>(flag, parse, help)->type_name("T");
}

void AddDurationFlag(CLI::App& command, const std::string& flag, const std::string& help,
                     std::chrono::milliseconds& target) {
  const auto parse = [flag, &target](const std::string& text) {
    absl::Duration duration;
    if (!absl::ParseDuration(text, &duration) || duration < absl::ZeroDuration()) {
      throw CLI::ValidationError(flag, fmt::format("'{}' is not a duration such as 30s", text));
    }
    target = absl::ToChronoMilliseconds(std::min(duration, absl::Hours(24 * 365)));
  };
  command.add_option_function<std::string>(flag, parse, help)
      ->type_name("DURATION")
      ->default_str(absl::FormatDuration(absl::FromChrono(target)));
}

// Adds a command that talks to a server, and returns it with its arguments, for more flags.
template <typename Arguments>
std::pair<CLI::App&, Arguments&> AddServerCommand(CLI::App& app, const char* name,
                                                  const char* description, int& exit_code,
                                                  int (*run)(const Client&, const Arguments&)) {
  const auto state = std::make_shared<std::pair<Options, Arguments>>();
  Options& options = state->first;
  // A person at a terminal would rather hear soon that no server is there.
  options.retry_for = std::chrono::seconds(3);
  CLI::App& command = *app.add_subcommand(name, description);
  command.add_option("--server", options.server, "The server's gRPC address")
      ->type_name("HOST:PORT")
      ->capture_default_str();
  AddDurationFlag(command, "--timeout", "How long to wait for each answer", options.timeout);
  AddDurationFlag(command, "--retry-for", "How long to keep trying while the server is away",
                  options.retry_for);
  command.callback([=, &exit_code] { exit_code = run(Client(state->first), state->second); });
  return {command, state->second};
}

void AddImport(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "import", "Store the samples of files", exit_code, RunImport);
  command
      .add_option("FILE", arguments.files, "CSV or JSON lines, gzipped or not; - is standard input")
      ->type_name("")
      ->required();
  command
      .add_option("--metric", arguments.read.metric,
                  "The series name for a CSV file with one value column; a prefix for several")
      ->type_name("NAME");
  static const std::map<std::string, TimeUnit> kUnits = {{"s", TimeUnit::kSeconds},
                                                         {"ms", TimeUnit::kMilliseconds},
                                                         {"us", TimeUnit::kMicroseconds},
                                                         {"ns", TimeUnit::kNanoseconds}};
  command
      .add_option_function<std::string>(
          "--time-unit",
          [&read = arguments.read](const std::string& name) { read.time_unit = kUnits.at(name); },
          "The unit of a CSV file's numeric times; by default their size tells")
      ->type_name("UNIT")
      ->check(CLI::IsMember(kUnits));
  command
      .add_option("--time-column", arguments.read.time_column,
                  "The CSV column that holds the times")
      ->type_name("HEADER");
  command
      .add_option("--label", arguments.read.label_columns,
                  "A CSV column that is a label though it holds numbers; repeatable")
      ->type_name("HEADER")
      ->allow_extra_args(false);
  command.footer(fmt::format(
      "A CSV file has a header and a time column. Each column of numbers becomes a series,\n"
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
  command.add_option("--format", arguments.format, "A row a sample, or a JSON line a series")
      ->type_name("FORMAT")
      ->check(CLI::IsMember({"csv", "json"}))
      ->capture_default_str();
  command.footer(fmt::format(
      "{}\n\nExample:\n  silverback export --start now-1h --format json '{{job=\"node\"}}'\n\n{}",
      kTimeHelp, kExitCodeHelp));
}

void AddStats(CLI::App& app, int& exit_code) {
  auto [command, arguments] =
      AddServerCommand(app, "stats", "Show what the server holds", exit_code, RunStats);
  command.add_flag("--json", arguments.json, "Print the GetStats response as JSON");
  command.footer(kExitCodeHelp);
}

}  // namespace

void AddCommands(CLI::App& app, int& exit_code) {
  AddImport(app, exit_code);
  AddExport(app, exit_code);
  AddStats(app, exit_code);
}

}  // namespace silverback::client
