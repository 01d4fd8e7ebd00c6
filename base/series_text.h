#pragma once

#include <map>
#include <string>

namespace silverback {

// Formats a series as `name{label="value"}` for display. Unprintable bytes are escaped.
std::string DescribeSeries(const std::string& name,
                           const std::map<std::string, std::string>& labels);

}  // namespace silverback
