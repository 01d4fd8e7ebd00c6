#pragma once

#include <map>
#include <string>

namespace silverback {

// Spells a series as `name{label="value"}`, for people. Unprintable bytes are escaped.
std::string DescribeSeries(const std::string& name,
                           const std::map<std::string, std::string>& labels);

}  // namespace silverback
