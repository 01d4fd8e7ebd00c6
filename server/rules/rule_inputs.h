// What the expression of a rule reads.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "silverback/query/promql/syntax.h"
#include "silverback/server/rules/rule_file.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server {

// Requires a rule that the loader has accepted.
std::vector<storage::Selector> SelectorsOf(const RuleConfig& rule);

// Whether the selector asks by name for what the rule writes.
bool ReadsOutputOf(const storage::Selector& selector, const RuleConfig& rule);

// Returns how far back from one time the windows of an expression reach.
int64_t LongestWindowMs(const query::promql::Expression& expression);

// What the recording rules that a rule reads, directly or not, put between it and the raw samples.
struct RecordedInput {
  bool operator==(const RecordedInput&) const = default;

  // How long a sample may take to pass through them.
  int64_t delay_ms = 0;
  // How far back their windows reach.
  int64_t window_ms = 0;
};

// Returns one for each rule of each group. Requires groups that the loader has accepted.
std::vector<std::vector<RecordedInput>> FindRecordedInputs(std::span<const RuleGroupConfig> groups);

}  // namespace silverback::server
