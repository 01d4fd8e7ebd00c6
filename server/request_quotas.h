#pragma once

#include <cstddef>

#include "silverback/base/quota.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// What all requests together may hold. Thread-safe.
struct RequestQuotas {
  explicit RequestQuotas(const Settings& settings);

  // Room to parse and store a request of this many bytes, once decompressed. It waits for others a
  // while. `reservation` is of `decode_bytes`.
  Status ReserveDecodeMemory(QuotaReservation& reservation, size_t request_bytes) const;
  Status TooManyQueries() const;

  const ClientLimits limits;
  const size_t max_request_bytes;
  const size_t max_decompressed_bytes;
  Quota http_connections;
  Quota graphite_connections;
  Quota calls;  // gRPC's that are no queries.
  Quota queries;
  Quota header_bytes;  // Apart, as they come before any token.
  Quota body_bytes;
  Quota decode_bytes;
  Quota stream_key_bytes;
  Quota query_bytes;
};

}  // namespace silverback::server
