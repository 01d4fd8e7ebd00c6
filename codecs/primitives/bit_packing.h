// Bit packing (low bit first), and the other loops over whole columns that benefit from SIMD. The
// results are the same on every processor.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {

constexpr size_t PackedSize(size_t count, uint32_t width) { return (count * width + 7) / 8; }

// Requires every integer < 2^width.
void PackBits(std::span<const uint64_t> integers, uint32_t width, Bytes& out);
// Fills `out`. Requires at least PackedSize(out.size(), width) bytes; more make it faster.
void UnpackBits(ByteView packed, uint32_t width, const Scratch<uint64_t>& out);

// A double holds every integer of up to this many bits exactly.
inline constexpr uint32_t kMaxScaledWidth = 52;

// Turns a packed integer n into ((base + n) * factor) * fraction, each product rounded.
struct Scaling {
  int64_t base = 0;  // Below 2^52 in magnitude.
  double factor = 1;
  double fraction = 1;
};

// Unpacks like UnpackBits, and applies `scaling`. Requires width <= kMaxScaledWidth.
void UnpackScaled(ByteView packed, uint32_t width, const Scaling& scaling, std::span<double> out);

// Maps numbers to unsigned offsets from `at`: upwards, or to both sides by zigzag.
struct Origin {
  uint64_t at = 0;
  bool zigzag = false;

  uint64_t To(uint64_t number) const { return zigzag ? ZigZag(number - at) : number - at; }
  uint64_t From(uint64_t offset) const { return at + (zigzag ? UnZigZag(offset) : offset); }
};

// Eight integers fill whole bytes at any width, so each group of eight can have its own.
inline constexpr size_t kGroupSize = 8;
constexpr size_t GroupCount(size_t count) { return (count + kGroupSize - 1) / kGroupSize; }
// Widths of 58 to 63 bits are not used, because such an integer could straddle nine bytes.
constexpr bool IsGroupWidth(uint64_t width) { return width <= 57 || width == 64; }

// Gives the width that each group's offsets need.
void MeasureGroups(std::span<const uint64_t> numbers, Origin origin, uint8_t* widths);
// Returns the packed size in bytes, or SIZE_MAX if some width fails IsGroupWidth.
size_t GroupsSize(std::span<const uint8_t> widths, size_t count);
void PackGroups(std::span<const uint64_t> numbers, Origin origin, std::span<const uint8_t> widths,
                Bytes& out);
// Writes whole groups, so `out` needs room for them. `packed` must have GroupsSize bytes.
void UnpackGroups(ByteView packed, std::span<const uint8_t> widths, Origin origin, uint64_t* out);
// This overload gives only the low 32 bits of each number, and is several times as fast.
void UnpackGroups(ByteView packed, std::span<const uint8_t> widths, Origin origin, uint32_t* out);

struct Spread {
  uint64_t lowest;  // The numbers are compared as signed.
  uint64_t highest;
  size_t others;  // How many numbers differ from `usual`.
};
// Requires at least one number.
Spread MeasureSpread(std::span<const uint64_t> numbers, uint64_t usual);

// Sets `count` 64-bit words, of any type, to `word`.
void FillWords(void* words, size_t count, uint64_t word);

}  // namespace silverback::codecs
