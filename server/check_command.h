#pragma once

#include <string>

namespace silverback::server {

// `silverback check`. Returns the exit code.
int RunCheck(const std::string& folder);

}  // namespace silverback::server
