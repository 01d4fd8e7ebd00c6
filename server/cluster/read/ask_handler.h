#pragma once

#include "silverback/base/quota.h"
#include "silverback/query/exec/budget.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/server/services/request_context.h"
#include "silverback/storage/database.h"

namespace silverback::server::cluster {

// The node-wide limits that apply to a request.
struct AskQuotas {
  const storage::SeriesQuota& series;
  Quota& response_memory;
};

// Returns the limits on the response to another node.
query::Limits ResponseLimits(Quota& response_memory);

// Answers a request from one replica's database. The caller has already waited for the read
// barrier. Returns Aborted if other requests hold the memory that the response needs. It leaves
// that memory in `reply_memory`, unless that is null.
StatusOr<wire::AskResponse> HandleAsk(storage::Database& database, const AskQuotas& quotas,
                                      const wire::AskRequest& request, const Interrupt& interrupt,
                                      ReplyMemory* reply_memory = nullptr);

}  // namespace silverback::server::cluster
