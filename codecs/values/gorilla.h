// Gorilla's XOR coding of values (Pelkonen et al., VLDB 2015).
#pragma once

#include <cstdint>

#include "silverback/base/samples.h"
#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs {

// The streaming form of the `gorilla` value codec: Start once, then Append. Nothing is written
// until a value changes, so a constant takes no memory, and a repeat is only counted.
class GorillaValueEncoder {
 public:
  void Start(double value) { last_ = ToBits(value); }

  void Append(double value) {
    if (ToBits(value) == last_) {
      ++repeats_;
    } else {
      WriteChange(ToBits(value));
    }
  }

  double last() const { return FromBits(last_); }
  bool is_constant() const { return bits_.bit_count() == 0; }
  size_t size_bytes() const {
    return ((is_constant() ? 64 : bits_.bit_count()) + repeats_ + 7) / 8;
  }
  size_t heap_bytes() const { return bits_.heap_bytes(); }
  void AppendTo(Bytes& out) const;

 private:
  void WriteChange(uint64_t value);

  uint64_t last_ = 0;
  uint32_t repeats_ = 0;  // Each repeat is a zero bit that has not been written yet.
  // The zero bits on either side of the current window. No change fits the initial window.
  uint8_t leading_ = 64;
  uint8_t trailing_ = 64;
  BitWriter bits_;
};

}  // namespace silverback::codecs
