#pragma once

#include <absl/base/config.h>

namespace silverback::test {

// A test that tries every byte or every disk operation advances by this much. AddressSanitizer
// makes such a test very slow, so it gets a sample, and the release build tries them all.
#ifdef ABSL_HAVE_ADDRESS_SANITIZER
inline constexpr int kExhaustiveStride = 5;
#else
inline constexpr int kExhaustiveStride = 1;
#endif

}  // namespace silverback::test
