#pragma once

#include <string>

namespace silverback::cli {

// `silverback check`. Returns the exit code.
int RunCheck(const std::string& folder);

}  // namespace silverback::cli
