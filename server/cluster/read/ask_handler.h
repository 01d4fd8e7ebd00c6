#pragma once

#include "silverback/base/quota.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/database.h"

namespace silverback::server::cluster {

// What the node has to offer its answers.
struct AskQuotas {
  const storage::SeriesQuota& series;
  Quota& excerpt_memory;
};

// Answers from one copy. The caller has seen to the fence. Aborted if the memory is taken for now.
StatusOr<wire::AskResponse> HandleAsk(storage::Database& database, const AskQuotas& quotas,
                                      const wire::AskRequest& request, const Interrupt& interrupt);

}  // namespace silverback::server::cluster
