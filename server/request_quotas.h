#pragma once

#include <cstddef>

#include "silverback/base/quota.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// Bounds what the front ends hold for all requests together, from accepting a connection to
// decoding a message. The services bound what a request costs after that. Thread-safe.
struct RequestQuotas {
  explicit RequestQuotas(const Settings& settings);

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

// Holds the part of `decode_bytes` that it takes to parse and store one request. It waits up to 10
// seconds for others to release memory. Not thread-safe.
class DecodeMemory {
 public:
  explicit DecodeMemory(RequestQuotas& quotas)
      : quotas_(quotas), reservation_(quotas.decode_bytes) {}

  // Reserves for a request that has `bytes` once decompressed, or fails if that is over the limit.
  Status ReserveForBody(size_t bytes);
  // Reserves also for histograms and exemplars that take `bytes` once parsed, which the body's size
  // does not tell.
  Status ReserveForParsed(size_t bytes) { return Reserve(body_bytes_ + bytes); }
  void Clear() { reservation_.Clear(); }

 private:
  Status Reserve(size_t bytes);

  const RequestQuotas& quotas_;
  QuotaReservation reservation_;
  size_t body_bytes_ = 0;
};

}  // namespace silverback::server
