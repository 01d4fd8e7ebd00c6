#pragma once

#include <vector>

#include "silverback/server/metrics.h"

namespace silverback::server {

class RuleManager;

// Appends the metrics of the rules that this node runs, and of its notifier.
void AddRuleMetrics(const RuleManager& rules, std::vector<MetricFamily>& out);

}  // namespace silverback::server
