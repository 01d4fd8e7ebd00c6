#pragma once

#include <cstddef>

#include "silverback/base/allowance.h"
#include "silverback/server/config/settings.h"

namespace silverback::server {

// What all requests together may hold. Thread-safe.
struct Admission {
  explicit Admission(const Settings& settings);

  // Room to parse and store a request of this many bytes, once decompressed. It waits for others a
  // while. `share` is of `work_bytes`.
  Status ReserveWork(Share& share, size_t request_bytes) const;
  Status TooManyQueries() const;

  const ClientLimits limits;
  const size_t most_request_bytes;
  const size_t most_decompressed_bytes;
  Allowance http_connections;
  Allowance graphite_connections;
  Allowance calls;  // gRPC's that are no queries.
  Allowance queries;
  Allowance header_bytes;  // Apart, as they come before any token.
  Allowance body_bytes;
  Allowance work_bytes;
  Allowance stream_name_bytes;
  Allowance query_bytes;
};

}  // namespace silverback::server
