#pragma once

#include <cstddef>

namespace silverback::formats {

// PutFraction may overwrite this many bytes.
inline constexpr size_t kFractionRoom = 48;

// Writes what std::to_chars does in its fixed form, and returns the end. It is faster than that and
// than fmt; docs/performance.md has the gain.
// Requires a value that is not whole, and at least 1e-6 in magnitude.
char* PutFraction(char* at, double value);

}  // namespace silverback::formats
