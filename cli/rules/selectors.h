// What the expression of a rule reads.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/client/client.h"
#include "silverback/server/rules/rule_file.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::cli {

// Requires a rule that the loader has accepted.
std::vector<storage::Selector> SelectorsOf(const server::RuleConfig& rule);

// Returns a selector as PromQL writes it.
std::string SelectorText(const storage::Selector& selector);

// Whether the selector asks by name for what the rule writes.
bool ReadsOutputOf(const storage::Selector& selector, const server::RuleConfig& rule);

// Whether any series of the selector has a sample in the range.
StatusOr<bool> HasStoredSeries(const client::Client& client, const std::string& selector,
                               TimeRange range);

}  // namespace silverback::cli
