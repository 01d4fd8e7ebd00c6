#pragma once

#include "silverback/storage/database_state.h"

namespace silverback::storage {

// Fills a new `state` from its folder: first the shards' files, then the log. It goes on without
// what is damaged, and records that along with `found`. At the end it starts a new log segment.
Status RecoverDatabase(DatabaseState& state, DamageList found);

}  // namespace silverback::storage
