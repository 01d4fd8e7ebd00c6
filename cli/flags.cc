#include "silverback/cli/flags.h"

#include <absl/strings/ascii.h>
#include <absl/time/clock.h>

#include <cstdlib>

#include "silverback/base/duration.h"
#include "silverback/formats/csv/time_column.h"
#include "silverback/formats/io/whole_file.h"

namespace silverback::cli {
namespace {

void AddFormatFlag(CLI::App& command, formats::ReadOptions& read) {
  using enum formats::FileFormat;
  using Choice = std::pair<formats::FileFormat, std::optional<formats::ExpositionDialect>>;
  const std::map<std::string, Choice> choices = {
      {"csv", {kCsv, std::nullopt}},
      {"json", {kJsonLines, std::nullopt}},
      {"prometheus", {kExposition, std::nullopt}},
      {"openmetrics", {kExposition, formats::ExpositionDialect::kText}},
      {"dump", {kExposition, formats::ExpositionDialect::kDump}},
      {"influx", {kInflux, std::nullopt}}};
  const auto choose = [choices, &read](const std::string& name) {
    std::tie(read.format, read.dialect) = choices.at(name);
  };
  command.add_option_function<std::string>("--format", choose, "By default the content tells")
      ->type_name("NAME")
      ->check(CLI::IsMember(choices));
}

}  // namespace

int64_t ParseTimeFlag(const std::string& flag, const std::string& text) {
  if (text == "now") return absl::ToUnixMillis(absl::Now());
  if (text.starts_with("now-") || text.starts_with("now+")) {
    if (const std::optional<int64_t> shift = ParseDuration(text.substr(4))) {
      return absl::ToUnixMillis(absl::Now()) + (text[3] == '-' ? -*shift : *shift);
    }
  }
  if (text == "0") return 0;
  const std::optional<formats::TimeUnit> unit = formats::GuessTimeUnit(text);
  const std::optional<formats::ParsedTime> time =
      unit ? formats::ParseUnixTime(text, *unit) : formats::ParseIsoTime(text);
  if (!time) throw CLI::ValidationError(flag, fmt::format("'{}' is no time. {}", text, kTimeHelp));
  return time->ms;
}

CLI::Option* AddTimeFlag(CLI::App& command, const std::string& flag, const std::string& help,
                         std::function<void(int64_t)> set) {
  const auto parse = [flag, set = std::move(set)](const std::string& text) {
    set(ParseTimeFlag(flag, text));
  };
  return command.add_option_function<std::string>(flag, parse, help)->type_name("T");
}

int64_t ParseDurationFlag(const std::string& flag, const std::string& text) {
  if (const std::optional<int64_t> ms = ParseDuration(text)) return *ms;
  throw CLI::ValidationError(flag, fmt::format("'{}' is not a duration such as 30s", text));
}

void AddDurationFlag(CLI::App& command, const std::string& flag, const std::string& help,
                     std::chrono::milliseconds& target) {
  const auto parse = [flag, &target](const std::string& text) {
    target = std::min<std::chrono::milliseconds>(
        std::chrono::milliseconds(ParseDurationFlag(flag, text)), std::chrono::years(1));
  };
  command.add_option_function<std::string>(flag, parse, help)
      ->type_name("DURATION")
      ->default_str(FormatDuration(target.count()));
}

void AddConnectionFlags(CLI::App& command, client::Options& options) {
  // A person at a terminal wants to hear quickly that the server is down.
  options.retry_for = std::chrono::seconds(3);
  if (const char* server = std::getenv("SILVERBACK_SERVER")) options.server = server;
  command
      .add_option("--server", options.server, "The server's gRPC address, or $SILVERBACK_SERVER")
      ->type_name("HOST:PORT")
      ->capture_default_str();
  AddDurationFlag(command, "--timeout", "How long to wait for each answer", options.timeout);
  AddDurationFlag(command, "--retry-for", "How long to keep trying while the server is away",
                  options.retry_for);

  const auto add_file = [&](const std::string& flag, const char* help,
                            const std::function<void(std::string)>& use) {
    const auto read = [flag, use](const std::string& path) {
      const StatusOr<Bytes> bytes = formats::ReadWholeFile(path);
      if (!bytes.ok()) throw CLI::ValidationError(flag, std::string(MessageOf(bytes.status())));
      use(std::string(absl::StripAsciiWhitespace(std::string(AsText(*bytes)))));
    };
    return command.add_option_function<std::string>(flag, read, help)->type_name("FILE");
  };
  const auto tls = [&options]() -> client::TlsOptions& {
    return options.tls ? *options.tls : options.tls.emplace();
  };
  // No flag takes the token itself, as other users can read a command line.
  if (const char* token = std::getenv("SILVERBACK_TOKEN")) options.token = token;
  add_file("--token-file", "Holds the token; by default it is $SILVERBACK_TOKEN",
           [&options](std::string text) { options.token = std::move(text); });
  command.add_flag_callback("--tls", tls, "Use TLS, and trust the system's authorities");
  add_file("--tls-ca", "Use TLS, and trust this authority",
           [tls](std::string text) { tls().authority = std::move(text); });
  CLI::Option* certificate =
      add_file("--tls-cert", "Use TLS, with this client certificate",
               [tls](std::string text) { tls().certificate = std::move(text); });
  certificate->needs(add_file("--tls-key", "Its private key", [tls](std::string text) {
                       tls().key = std::move(text);
                     })->needs(certificate));
}

void AddReadFlags(CLI::App& command, formats::ReadOptions& read) {
  command
      .add_option("--metric", read.metric,
                  "The name of a lone value column or a nameless series; a prefix for several")
      ->type_name("NAME");
  AddChoiceFlag<formats::TimeUnit>(command, "--time-unit",
                                   "The unit of numeric times; by default their size tells",
                                   {{"s", formats::TimeUnit::kSeconds},
                                    {"ms", formats::TimeUnit::kMilliseconds},
                                    {"us", formats::TimeUnit::kMicroseconds},
                                    {"ns", formats::TimeUnit::kNanoseconds},
                                    {"excel", formats::TimeUnit::kSpreadsheetDays}},
                                   read.time_unit);
  const auto load_zone = [&read](const std::string& name) {
    read.time_zone = formats::ParseZone(name);
    if (!read.time_zone)
      throw CLI::ValidationError("--timezone",
                                 name + " is not a zone such as Europe/Berlin or +01:00");
  };
  command
      .add_option_function<std::string>("--timezone", load_zone,
                                        "Of times that name none, or 'local'")
      ->type_name("ZONE")
      ->default_str("UTC");
  AddChoiceFlag<formats::DateOrder>(command, "--date-order", "For dates such as 03/04/2024",
                                    {{"dmy", formats::DateOrder::kDayFirst},
                                     {"mdy", formats::DateOrder::kMonthFirst},
                                     {"ymd", formats::DateOrder::kYearFirst}},
                                    read.date_order);
  AddChoiceFlag<char>(command, "--decimal", "The decimal mark, for numbers such as 1,234",
                      {{"point", '.'}, {"comma", ','}}, read.decimal_mark);
  command.add_option("--encoding", read.encoding, "A code page, such as windows-1251")
      ->type_name("NAME");
  AddFormatFlag(command, read);
  AddChoiceFlag<formats::NanMeaning>(
      command, "--nan",
      "What a NaN is; by default stale only in a dump or as VictoriaMetrics's null",
      {{"stale", formats::NanMeaning::kStale}, {"value", formats::NanMeaning::kValue}}, read.nan);
  command
      .add_option("--time-column", read.time_column,
                  "The column or JSON key of the times; or several columns, as year,month,day")
      ->type_name("HEADER");
  command
      .add_option("--label", read.label_columns,
                  "A column or JSON key that is a label though it holds numbers; repeatable")
      ->type_name("HEADER")
      ->allow_extra_args(false);
  command
      .add_option("--value", read.value_columns,
                  "A column or JSON key of values, whatever it looks like; repeatable")
      ->type_name("HEADER")
      ->allow_extra_args(false);
  command
      .add_option("--skip", read.skipped_columns, "A column or JSON key to leave out; repeatable")
      ->type_name("HEADER")
      ->allow_extra_args(false);
  command
      .add_option("--time-of-day", read.time_of_day_column,
                  "The CSV column that has the hours of the dates")
      ->type_name("HEADER");
  command
      .add_option("--header-line", read.header_line,
                  "The line of a CSV file that names its columns")
      ->type_name("N");
}

}  // namespace silverback::cli
