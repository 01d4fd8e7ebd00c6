// Integers of one width, packed end to end from the low bit. The bytes are the same on every
// processor; unpacking uses the best SIMD that this one has.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/codecs/bytes.h"

namespace silverback::codecs {

// The integers that a double holds exactly.
inline constexpr uint32_t kMaxPackedWidth = 52;

constexpr size_t PackedSize(size_t count, uint32_t width) { return (count * width + 7) / 8; }

// Requires width <= kMaxPackedWidth and every integer < 2^width.
void PackBits(std::span<const uint64_t> integers, uint32_t width, Bytes& out);

// Turns a packed integer n into ((base + n) * factor) * fraction, each product rounded.
struct Scaling {
  int64_t base = 0;  // Below 2^52 in magnitude.
  double factor = 1;
  double fraction = 1;
};

// Fills `out`. Requires width <= kMaxPackedWidth and at least PackedSize(out.size(), width) bytes.
void UnpackScaled(ByteView packed, uint32_t width, const Scaling& scaling, std::span<double> out);

}  // namespace silverback::codecs
