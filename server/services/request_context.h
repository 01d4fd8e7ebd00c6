#pragma once

#include <chrono>
#include <optional>

#include "silverback/base/interrupt.h"
#include "silverback/base/quota.h"

namespace silverback::server {

class DecodeMemory;

// The part of a memory quota that covers a reply.
using ReplyMemory = std::optional<QuotaReservation>;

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
  // The front end keeps what a handler leaves here until the reply has been sent. It may be null.
  ReplyMemory* reply_memory = nullptr;
  // The memory that the front end holds while a handler works on a request. It may be null.
  DecodeMemory* decode_memory = nullptr;
};

}  // namespace silverback::server
