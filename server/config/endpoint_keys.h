// The keys that scrape jobs and Alertmanagers share: how to find servers, and how to reach them.
#pragma once

#include <algorithm>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/discovery/discovery_config.h"

namespace silverback::server {

// Ends the errors for what only Prometheus's agent can do.
inline constexpr std::string_view kAgentAdvice =
    "run `prometheus --agent --config.file=agent.yml` with those jobs, and these lines in "
    "agent.yml:\n"
    "  remote_write:\n"
    "    - url: http://SILVERBACK_HOST:9480/api/v1/write";

// Returns the position in `names` of the key's value, if the key has one and it is among them.
std::optional<size_t> ReadChoice(YamlMap& map, std::string_view key,
                                 std::span<const std::string_view> names);
// Like YamlMap::ReadDuration, but 0 leaves `ms` as it is.
void ReadInterval(YamlMap& map, std::string_view key, int64_t& ms);
void ReadScheme(YamlMap& map, std::string& scheme);
// Reads a map of names to lists of values.
void ReadValueLists(YamlMap& map, std::string_view key,
                    std::map<std::string, std::vector<std::string>>& lists);

// `file` is the one that is being read, from whose folder paths start.
HttpClientConfig ReadHttpClientKeys(YamlMap& map, const std::string& file);
// `map` reads `node`.
DiscoveryConfig ReadDiscoveryKeys(YamlMap& map, const YamlNode& node, const std::string& file,
                                  std::string_view dns_server);

}  // namespace silverback::server
