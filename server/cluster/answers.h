#pragma once

#include "silverback/server/cluster/wire.h"
#include "silverback/storage/database.h"

namespace silverback::server::cluster {

// Answers from one copy. The caller has seen to the fence.
StatusOr<wire::AskResponse> AnswerFrom(storage::Database& database,
                                       const storage::SeriesQuota& quota,
                                       const wire::AskRequest& request, const Interrupt& interrupt);

}  // namespace silverback::server::cluster
