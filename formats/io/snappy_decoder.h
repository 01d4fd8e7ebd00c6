// Decodes Snappy's block format, which is a large part of the cost of a remote write. It is faster
// than the library because it may write past the end of its output. docs/performance.md has the
// gain.
#pragma once

#include <cstddef>

#include "silverback/base/bytes.h"

namespace silverback::formats {

inline constexpr size_t kSnappySlack = 64;

// Decodes the untrusted `elements` that follow a block's length. `out` has room for `size` bytes
// and kSnappySlack more. Returns false unless they are well-formed and make exactly `size` bytes.
bool DecodeSnappy(ByteView elements, uint8_t* out, size_t size);

}  // namespace silverback::formats
