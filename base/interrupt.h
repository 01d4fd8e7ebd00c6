#pragma once

#include <functional>

#include "silverback/base/status.h"

namespace silverback {

// Long work calls its interrupt now and then, and stops with the error if it returns one. Several
// threads may call it at once.
using Interrupt = std::function<Status()>;

inline Status NeverInterrupt() { return OkStatus(); }

}  // namespace silverback
