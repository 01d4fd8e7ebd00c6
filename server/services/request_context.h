#pragma once

#include <chrono>
#include <optional>

#include "silverback/base/interrupt.h"

namespace silverback::server {

// What a service needs to know about a request, whichever protocol brought it.
struct RequestContext {
  // Returns an error once the caller has cancelled the request or has gone.
  Interrupt interrupt = NeverInterrupt;
  // Timeouts count from this time.
  std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();
  // If set, this bounds every read of the request, and --query-timeout caps it. If unset, only
  // evaluations have a timeout, so that a stream can last as long as its client reads.
  std::optional<std::chrono::milliseconds> timeout = std::nullopt;
  // If true, a cluster leaves out the shards that it cannot read, instead of failing the request.
  bool allows_partial = false;
};

}  // namespace silverback::server
