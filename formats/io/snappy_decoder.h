// Snappy's block format is a fifth of the cost of a remote write. This decoder asks for slack after
// its output, and so takes half as long on such requests as the library, which cannot.
#pragma once

#include <cstddef>

#include "silverback/base/bytes.h"

namespace silverback::formats {

inline constexpr size_t kSnappySlack = 64;

// Decodes the untrusted `elements` that follow a block's length. `out` has room for `size` bytes
// and kSnappySlack more. False unless they are well-formed and make just `size` bytes.
bool DecodeSnappy(ByteView elements, uint8_t* out, size_t size);

}  // namespace silverback::formats
