// The two-level scheme of AMMMO (Yu et al., ICDE 2020). Nine parameters fix four sub-modes for a
// chunk, each a transform and a coding; each point then takes the shortest of the four.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/codecs/codec.h"

namespace silverback::codecs::ammmo {

inline constexpr size_t kBlockPoints = 32;
inline constexpr size_t kTransformCount = 6;

enum Parameter : uint8_t {
  kMajorMode,
  kTransType1,
  kTransType2,
  kTransType3,
  kOffByteShift1,
  kOffByteShift2,
  kOffByteShift3,
  kOffUseSign,
  kMaskByteShift,
  kParameterCount,
};

// A value for each Parameter, below its number of choices.
using Parameters = std::array<uint8_t, kParameterCount>;
inline constexpr Parameters kChoices = {4, 6, 6, 6, 8, 2, 2, 2, 6};

enum class Coding : uint8_t {
  kOffset7,
  kOffset14,
  kOffset21,
  kMask5,
  kMask6,
  kTrailingZero2,
  kTrailingZero3
};

struct SubMode {
  uint8_t selector;  // The top bits of a point's first byte; its coding uses the others.
  Parameter transform;
  Coding coding;
};
const std::array<SubMode, 4>& SubModesOf(uint8_t major_mode);

// What each transform makes of a point.
using Transformed = std::array<uint64_t, kTransformCount>;

// The points from the third on that differ from the one before, which are those that take bytes.
std::vector<Transformed> ChangedPoints(std::span<const double> values);

// The most that a point takes.
inline constexpr size_t kLongestPoint = 9;
// The bytes that `coding` needs for `t`; more than kLongestPoint if it cannot hold it.
size_t CodedSize(Coding coding, uint64_t t, const Parameters& parameters);
size_t CodedSize(std::span<const Transformed> points, const Parameters& parameters);

// At most `count` of the points, spread over all of them.
std::vector<Transformed> SampleOf(std::vector<Transformed> points, size_t count);

// A codec of this format. They differ only in how they choose the parameters.
class Codec : public ValueCodec {
 public:
  virtual Parameters Choose(std::span<const double> values) const = 0;

  void Encode(std::span<const double> values, Bytes& out) const final;
  Status Decode(ByteView bytes, std::span<double> values) const final;
};

}  // namespace silverback::codecs::ammmo
