// Keeps the include path of release 1 working.
#pragma once

#include "silverback/base/samples.h"  // IWYU pragma: export
