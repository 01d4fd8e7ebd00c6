// The settings file, which is YAML. docs/policies.md describes it.
#pragma once

#include <string>
#include <string_view>

#include "silverback/storage/policy.h"

namespace silverback::server {

// An error starts with `name` and the line.
StatusOr<storage::Policies> ParsePolicies(std::string_view name, const std::string& text);
StatusOr<storage::Policies> ReadPolicies(const std::string& path);

}  // namespace silverback::server
