#pragma once

#include <cstdint>
#include <string>

#include "silverback/base/status.h"

namespace silverback::server {

// Returns the expression with `step_ms` written into each subquery that gives no step, since
// Prometheus takes its evaluation interval there. The text stays as it is if that changes nothing.
StatusOr<std::string> WithSubqueryStep(const std::string& expression, int64_t step_ms);

}  // namespace silverback::server
