#pragma once

#include <cstddef>

#include "silverback/base/quota.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// Bounds what the front ends hold for all requests together, from accepting a connection to
// decoding a message. The services bound what a request costs after that. Thread-safe.
struct RequestQuotas {
  explicit RequestQuotas(const Settings& settings);

  // Grows `reservation`, which is of `decode_bytes`, by enough to parse and store a request that
  // has `request_bytes` once decompressed. It waits up to 10 seconds for others to release memory.
  Status ReserveDecodeMemory(QuotaReservation& reservation, size_t request_bytes) const;
  // Logs and returns the error for a request that finds one of the quotas of bytes used up.
  static Status RefuseForMemory();

  const ClientLimits limits;
  const size_t max_request_bytes;
  const size_t max_decompressed_bytes;
  Quota http_connections;
  Quota graphite_connections;
  // Counts the open gRPC calls other than queries, which QueryService counts.
  Quota grpc_calls;
  // Headers are read before a token is checked, so they must not be able to use up `body_bytes`.
  Quota header_bytes;
  Quota body_bytes;
  Quota decode_bytes;
};

}  // namespace silverback::server
