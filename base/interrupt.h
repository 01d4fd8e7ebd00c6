#pragma once

#include <functional>

#include "silverback/base/status.h"

namespace silverback {

// Long work calls this now and then, and ends with the error if it gives one. May be called from
// several threads at once.
using Interrupt = std::function<Status()>;

inline Status NeverInterrupt() { return OkStatus(); }

}  // namespace silverback
