// Lists of target groups, as files and HTTP servers give them.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/discovery/discovery_config.h"

namespace silverback::server {

inline constexpr size_t kMaxTargetListBytes = kMaxYamlBytes;

// Reads a map with the keys `targets` and `labels`.
StatusOr<TargetGroup> ParseTargetGroup(const YamlNode& node);

// Errors of these two start with `name`.
StatusOr<std::vector<TargetGroup>> ParseYamlTargetGroups(const std::string& name,
                                                         const std::string& text);
StatusOr<std::vector<TargetGroup>> ParseJsonTargetGroups(const std::string& name,
                                                         const std::string& text);

}  // namespace silverback::server
