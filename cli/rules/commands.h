// The subcommands of `rules`. Each returns its exit code.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/client/client.h"

namespace silverback::cli {

struct CheckRulesArguments {
  std::vector<std::string> files;
  // If it is set, each selector is looked up among the series that have samples since `start_ms`.
  std::optional<client::Client> client;
  int64_t start_ms = 0;
};
int CheckRules(const CheckRulesArguments& arguments);

int TestRules(const std::vector<std::string>& files);

struct ReplayArguments {
  std::string file;
  TimeRange range;
  std::vector<std::string> names;  // If empty, all rules are taken.
  std::string prometheus_config;
};
int BacktestRules(const client::Client& client, const ReplayArguments& arguments);
int BackfillRules(const client::Client& client, const ReplayArguments& arguments);

}  // namespace silverback::cli
