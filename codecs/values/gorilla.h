// Gorilla's XOR coding of values (Pelkonen et al., VLDB 2015).
#pragma once

#include <cstdint>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/samples.h"

namespace silverback::codecs {

// The streaming form of the `gorilla` value codec: Start once, then Append.
class GorillaValueEncoder {
 public:
  void Start(double value) {
    last_ = ToBits(value);
    bits_.Write(last_, 64);
  }

  void Append(double value) {
    const uint64_t change = ToBits(value) ^ last_;
    if (change == 0) {
      bits_.Write(0, 1);
    } else {
      last_ ^= change;
      WriteChange(change);
    }
  }

  double last() const { return FromBits(last_); }
  const BitWriter& bits() const { return bits_; }

 private:
  void WriteChange(uint64_t change);

  BitWriter bits_;
  uint64_t last_ = 0;
  // The zeros around the current window. No change fits the one that we start with.
  uint8_t leading_ = 64;
  uint8_t trailing_ = 64;
};

}  // namespace silverback::codecs
