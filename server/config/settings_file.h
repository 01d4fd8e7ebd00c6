// The settings file, which is YAML. docs/operations.md describes it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/storage/policy.h"

namespace silverback::server {

// A flag of `serve` that was set in the environment or in the settings file.
struct FlagSetting {
  // The key is the flag's name with underscores, such as data_dir.
  std::string key;
  std::vector<std::string> values;
  // Error messages start with this: the variable, or the file and the line.
  std::string location;
};

struct SettingsFile {
  std::vector<FlagSetting> flags;  // They have passed CheckFlags.
  storage::Policies policies;
  // A settings file that holds only the policies, to send to other nodes. It is unset if this file
  // lacks the key `policies`.
  std::optional<std::string> policies_text = std::nullopt;
};

// Whether a reload was asked for the policies by name, or for everything, as by SIGHUP.
enum class ReloadScope : uint8_t { kPolicies, kAll };

// An error starts with `name` and the line.
StatusOr<SettingsFile> ParseSettingsFile(std::string_view name, const std::string& text);
StatusOr<SettingsFile> ReadSettingsFile(const std::string& path);

// Returns the names that the settings file gives to a tier's aggregates.
std::vector<std::string_view> AggregateNames(const storage::TierPolicy& tier);

}  // namespace silverback::server
