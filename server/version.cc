#include "silverback/server/version.h"

namespace silverback::server {

std::string_view Version() { return SILVERBACK_VERSION; }

}  // namespace silverback::server
