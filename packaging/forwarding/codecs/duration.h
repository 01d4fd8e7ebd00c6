// Keeps the include path of release 1 working.
#pragma once

#include "silverback/base/duration.h"  // IWYU pragma: export
