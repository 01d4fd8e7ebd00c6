#pragma once

#include <span>

#include "silverback/storage/index/index_snapshot.h"
#include "silverback/storage/policy.h"
#include "silverback/storage/rollup/retention_states.h"

namespace silverback::storage {

// Returns `states` with every series of the index in a group of its policy. It matches the keys of
// only the live series that have no policy yet, unless the policies' selectors have changed.
StatusOr<RetentionStates> AssignPolicies(RetentionStates states, const Policies& policies,
                                         const IndexSnapshot& index,
                                         std::span<const IndexSnapshot::LiveSeries> live);

}  // namespace silverback::storage
