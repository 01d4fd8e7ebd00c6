#pragma once

#include <memory>

#include "silverback/base/clock.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/data_store.h"

namespace silverback::server {

// Opens the store of a single server, which is one database. `clock` must outlive it.
StatusOr<std::unique_ptr<DataStore>> OpenLocalStore(const Settings& settings, const Clock& clock);

}  // namespace silverback::server
