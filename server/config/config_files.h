// Finding and reading the files that a configuration names.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "silverback/base/status.h"

namespace silverback::server {

// A file of over `max_bytes` is an error. Errors start with the path.
StatusOr<std::string> ReadConfigFile(const std::string& path, size_t max_bytes);

// Returns the paths that match a shell pattern, sorted. A folder that is missing has none, but one
// that cannot be read is an error.
StatusOr<std::vector<std::string>> ExpandFilePattern(const std::string& pattern);

// Makes a relative `path` start at the folder of `config_file`. An empty one stays empty.
std::string ResolvePath(const std::string& config_file, const std::string& path);

// Replaces the password of a URL with xxxxx. Other text stays as it is.
std::string RedactUrl(std::string url);

}  // namespace silverback::server
