// What one template may cost.
#pragma once

#include <cstddef>

namespace silverback::server::templates {

inline constexpr size_t kMaxSourceBytes = size_t{256} << 10;
// It applies to blocks, parentheses and calls of other templates together.
inline constexpr size_t kMaxNesting = 100;
// It applies to the output, and to each string on the way there.
inline constexpr size_t kMaxTextBytes = size_t{1} << 20;
inline constexpr size_t kMaxQueries = 1000;

// A step is an action, an operand, a turn of a loop, a series or this many bytes of text. So the
// steps bound both the time and the memory.
inline constexpr size_t kBytesPerStep = 32;
inline constexpr size_t kMaxSteps = 1'000'000;

}  // namespace silverback::server::templates
