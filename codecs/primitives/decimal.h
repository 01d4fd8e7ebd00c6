// An exact transform from doubles to small integers.
//
// Most measured values are a whole number of some unit, such as 0.01. Each value becomes that
// number, and a correction: how far, in units of the last place, the value lies from what the
// number gives back. Corrections are mostly zero, and keep any value exact, even a NaN.
#pragma once

#include <cstdint>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {

// The integer m stands for (m * factor + base) / (ratio * 10^places).
struct Scale {
  static constexpr uint32_t kMaxPlaces = 22;
  // This value of `places` marks non-decimal values: m * factor + base is then the double's bits.
  static constexpr uint32_t kBits = 23;

  uint32_t places = 0;
  uint64_t ratio = 1;
  uint64_t factor = 1;
  uint64_t base = 0;
};

// Applies the transform to `values`, which must not be empty.
class Decimals {
 public:
  explicit Decimals(std::span<const double> values);

  // The integers are in two's complement. The caller may overwrite them.
  std::span<uint64_t> integers() const { return integers_.span(); }

  // Writes the scale and the corrections. The first byte has room for `tag`, which is below 4, and
  // is never 24 to 31, which a codec may use for its own purposes.
  void PutScale(uint32_t tag, Bytes& out) const;

 private:
  void UseBits(std::span<const double> values);
  void DivideOutFactor();

  Scale scale_;
  Scratch<uint64_t> integers_;
  Scratch<uint64_t> corrections_;
  bool corrected_ = false;
  bool narrow_ = false;
};

// Inverts the transform. Malformed input fails the reader.
class DecimalDecoder {
 public:
  // Reads what PutScale wrote for `count` values.
  DecimalDecoder(ByteReader& reader, size_t count);

  uint32_t tag() const { return tag_; }

  // True if every integer fits int32, so that decoding their low 32 bits is enough.
  bool is_narrow() const { return narrow_; }

  // Takes `running_sums` (0 to 2) prefix sums of `differences` to get the integers, and converts
  // those to `values`.
  void Restore(const Scratch<uint64_t>& differences, uint32_t running_sums,
               std::span<double> values) const;
  // Requires is_narrow().
  void Restore(const Scratch<uint32_t>& differences, uint32_t running_sums,
               std::span<double> values) const;

 private:
  Scale scale_;
  uint32_t tag_;
  bool narrow_;
  bool corrected_ = false;
  Scratch<uint64_t> corrections_;
};

}  // namespace silverback::codecs
