// The selectors of rules, as the commands show and check them.
#pragma once

#include <cstdint>
#include <string>

#include "silverback/client/client.h"
#include "silverback/server/rules/rule_inputs.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::cli {

// Returns a selector as PromQL writes it.
std::string SelectorText(const storage::Selector& selector);

// Whether any series of the selector has a sample in the range.
StatusOr<bool> HasStoredSeries(const client::Client& client, const std::string& selector,
                               TimeRange range);

}  // namespace silverback::cli
