// Gorilla's delta-of-delta (Pelkonen et al., VLDB 2015), with wider classes for int64 milliseconds.
#pragma once

#include <array>
#include <cstdint>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/samples.h"

namespace silverback::codecs {

// The streaming form of the `gorilla` time codec.
class GorillaTimeEncoder {
 public:
  // A change of step is zigzagged and takes the first width that holds it, after a tag of one 1 for
  // each class up to its own, and a 0 unless that class is the last.
  static constexpr std::array<uint32_t, 6> kWidths = {7, 9, 12, 20, 32, 64};

  // The first time is not written.
  explicit GorillaTimeEncoder(int64_t first = 0) : last_(first) {}

  void Append(int64_t time) {
    const uint64_t step = Distance(last_, time);
    if (step == step_) {
      bits_.Write(0, 1);
    } else {
      WriteChange(ZigZag(step - step_));
    }
    last_ = time;
    step_ = step;
  }

  int64_t last() const { return last_; }
  const BitWriter& bits() const { return bits_; }

 private:
  void WriteChange(uint64_t change);

  BitWriter bits_;
  int64_t last_;
  uint64_t step_ = 0;
};

}  // namespace silverback::codecs
