// The settings file, which is YAML. docs/operations.md describes it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/storage/policy.h"

namespace silverback::server {

// A flag of `serve`, given elsewhere than on the command line.
struct FlagSetting {
  std::string key;  // As in data_dir.
  std::vector<std::string> values;
  std::string location;  // For messages.
};

struct SettingsFile {
  std::vector<FlagSetting> flags;  // They have passed CheckFlags.
  storage::Policies policies;
  // A file with just those, for other nodes. Unset if this one lacks the key.
  std::optional<std::string> policies_text = std::nullopt;
};

// Whether a reload was asked for the policies by name, or for everything, as by SIGHUP.
enum class ReloadScope : uint8_t { kPolicies, kAll };

// An error starts with `name` and the line.
StatusOr<SettingsFile> ParseSettingsFile(std::string_view name, const std::string& text);
StatusOr<SettingsFile> ReadSettingsFile(const std::string& path);

// As the file names them.
std::vector<std::string_view> AggregateNames(const storage::TierPolicy& tier);

}  // namespace silverback::server
