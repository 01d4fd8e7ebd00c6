#pragma once

#include "silverback/base/quota.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/database.h"

namespace silverback::server::cluster {

// The node-wide limits that apply to a request.
struct AskQuotas {
  const storage::SeriesQuota& series;
  Quota& excerpt_memory;
};

// Answers a request from one replica's database. The caller has already waited for the read
// barrier. Returns Aborted if other requests hold the memory that the response needs.
StatusOr<wire::AskResponse> HandleAsk(storage::Database& database, const AskQuotas& quotas,
                                      const wire::AskRequest& request, const Interrupt& interrupt);

}  // namespace silverback::server::cluster
