#include "silverback/server/config/flag_sources.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdlib>

#include "silverback/server/cluster/broker_url.h"

namespace silverback::server {
namespace {

std::string KeyOf(const CLI::Option& option) {
  return absl::StrReplaceAll(option.get_single_name(), {{"-", "_"}});
}

bool IsSetting(const CLI::Option* option) { return option->get_single_name() != "help"; }
bool IsRepeatable(const CLI::Option& option) { return option.get_expected_max() > 1; }

Status SetOptionValues(CLI::Option& option, const FlagSetting& setting) {
  if (setting.values.size() > 1 && !IsRepeatable(option))
    return Invalid("{}: '{}' takes one value, not a list", setting.location, setting.key);
  if (setting.values.empty()) return OkStatus();
  for (const std::string& value : setting.values) {
    // An unset variable in a script must not turn a guard off.
    if (value.empty()) return Invalid("{}: the value is empty", setting.location);
    const bool is_switch = option.get_items_expected_max() == 0;
    constexpr std::string_view kBooleans[] = {"true", "false", "yes", "no", "on", "off", "1", "0"};
    if (is_switch && std::ranges::count(kBooleans, absl::AsciiStrToLower(value)) == 0)
      return Invalid("{}: it must be true or false, not '{}'", setting.location, value);
  }
  try {
    option.add_result(setting.values)->run_callback();
  } catch (const CLI::Error& error) {
    return Invalid("{}: {}", setting.location, error.what());
  }
  return OkStatus();
}

Status FillFromEnvironment(CLI::App& command) {
  for (CLI::Option* option : command.get_options(IsSetting)) {
    const std::string variable = "SILVERBACK_" + absl::AsciiStrToUpper(KeyOf(*option));
    const char* value = std::getenv(variable.c_str());
    if (value == nullptr || option->count() > 0) continue;
    std::vector<std::string> values = {value};
    if (IsRepeatable(*option)) values = absl::StrSplit(value, ',');
    SB_RETURN_IF_ERROR(SetOptionValues(*option, {KeyOf(*option), values, variable}));
  }
  return OkStatus();
}

Status FillFromFile(CLI::App& command, std::span<const FlagSetting> flags) {
  std::vector<CLI::Option*> options = command.get_options(IsSetting);
  std::erase(options, command.get_option("--config"));
  std::vector<std::string> keys(options.size());
  std::ranges::transform(options, keys.begin(), [](const auto* option) { return KeyOf(*option); });
  for (const FlagSetting& flag : flags) {
    const auto key = std::ranges::find(keys, flag.key);
    if (key == keys.end()) {
      return Invalid("{}: unknown key '{}'; the file has policies, {}", flag.location, flag.key,
                     fmt::join(keys, ", "));
    }
    CLI::Option& option = *options[key - keys.begin()];
    if (option.count() == 0) SB_RETURN_IF_ERROR(SetOptionValues(option, flag));
  }
  return OkStatus();
}

Status FillFromSettingsFile(CLI::App& command, Settings& settings) {
  SB_ASSIGN_OR_RETURN(SettingsFile file, ReadSettingsFile(settings.config_file));
  settings.storage.policies = std::move(file.policies);
  settings.cluster.file_policies = std::move(file.policies_text);
  settings.file_flags = std::move(file.flags);
  return FillFromFile(command, settings.file_flags);
}

// Tokens and keys are given in files, so the only secret that a flag can hold is in a URL.
ShownFlag Show(const CLI::Option& option, const Settings& settings) {
  ShownFlag flag{option.get_single_name(), option.results(), /*is_default=*/option.count() == 0};
  if (option.get_items_expected_max() == 0) {
    flag.values = {!flag.is_default && option.as<bool>() ? "true" : "false"};
  } else if (flag.name == "cluster") {
    // Unlike those that were given, each of these URLs has its scheme.
    flag.values = settings.cluster.brokers;
  } else if (flag.name == "memory-limit") {
    flag.values = {std::to_string(settings.storage.memory.limit)};
  } else if (flag.is_default) {
    flag.values = {option.get_default_str()};
  }
  for (std::string& value : flag.values) {
    if (value.find("://") != std::string::npos) value = cluster::RedactedUrl(value);
  }
  return flag;
}

}  // namespace

Status CompleteSettings(CLI::App& command, Settings& settings) {
  SB_RETURN_IF_ERROR(FillFromEnvironment(command));
  if (!settings.config_file.empty()) SB_RETURN_IF_ERROR(FillFromSettingsFile(command, settings));
  for (const CLI::Option* option : command.get_options(IsSetting)) {
    settings.shown_flags.push_back(Show(*option, settings));
  }
  return OkStatus();
}

Status CheckFlags(std::span<const FlagSetting> flags) {
  if (flags.empty()) return OkStatus();
  CLI::App command;
  ServeFlags unused;
  AddServeFlags(command, unused);
  return FillFromFile(command, flags);
}

}  // namespace silverback::server
