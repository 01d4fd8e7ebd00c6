// Flags that several commands have. A bad value throws CLI::ValidationError.
#pragma once

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "silverback/client/options.h"
#include "silverback/formats/sample_file.h"

namespace silverback::cli {

inline constexpr const char* kTimeHelp =
    "A time T is ISO 8601 (2024-05-01T12:00:00Z; UTC if it has no offset), Unix seconds,\n"
    "milliseconds or finer, 'now', or a time before now such as now-90m.";

int64_t ParseTimeFlag(const std::string& flag, const std::string& text);
int64_t ParseDurationFlag(const std::string& flag, const std::string& text);

CLI::Option* AddTimeFlag(CLI::App& command, const std::string& flag, const std::string& help,
                         std::function<void(int64_t)> set);
void AddDurationFlag(CLI::App& command, const std::string& flag, const std::string& help,
                     std::chrono::milliseconds& target);

template <typename Choice, typename Target>
CLI::Option* AddChoiceFlag(CLI::App& command, const std::string& flag, const std::string& help,
                           const std::map<std::string, Choice>& choices, Target& target) {
  const auto choose = [choices, &target](const std::string& name) { target = choices.at(name); };
  return command.add_option_function<std::string>(flag, choose, help)
      ->type_name("NAME")
      ->check(CLI::IsMember(choices));
}

void AddConnectionFlags(CLI::App& command, client::Options& options);
void AddReadFlags(CLI::App& command, formats::ReadOptions& read);

}  // namespace silverback::cli
