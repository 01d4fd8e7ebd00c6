// Gorilla's delta-of-delta (Pelkonen et al., VLDB 2015), with wider classes for int64 milliseconds.
#pragma once

#include <array>
#include <cstdint>

namespace silverback::codecs {

// The delta-of-delta is zigzagged and written at the first of these widths that holds it. The tag
// before the k-th width is k ones and a zero, and the last width's tag omits the zero. A
// delta-of-delta of 0 is a single zero bit.
inline constexpr std::array<uint32_t, 6> kGorillaTimeWidths = {7, 9, 12, 20, 32, 64};

// Passes the code of a zigzagged delta-of-delta to `write(bits, count)`, in one or two calls.
template <typename Write>
void WriteGorillaChange(uint64_t change, const Write& write) {
  constexpr uint32_t kClasses = kGorillaTimeWidths.size();
  if (change == 0) return write(0, 1);
  for (uint32_t ones = 1; ones < kClasses; ++ones) {
    const uint32_t width = kGorillaTimeWidths[ones - 1];
    if (change >> width == 0) {
      const uint64_t tag = (uint64_t{2} << ones) - 2;
      return write((tag << width) | change, ones + 1 + width);
    }
  }
  write((1U << kClasses) - 1, kClasses);
  write(change, 64);
}

}  // namespace silverback::codecs
