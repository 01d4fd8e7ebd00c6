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
  // A point's first byte starts with the selector's bits, and the coding uses the rest.
  uint8_t selector;
  Parameter transform;
  Coding coding;
};
const std::array<SubMode, 4>& SubModesOf(uint8_t major_mode);

// The result of each transform for one point.
using Transformed = std::array<uint64_t, kTransformCount>;

// Returns the points, from the third on, that differ from their predecessor. Repeats are left out,
// because they cost only a flag bit.
std::vector<Transformed> ChangedPoints(std::span<const double> values);

// The maximum size of a coded point, in bytes.
inline constexpr size_t kLongestPoint = 9;
// Returns the bytes that `coding` needs for `t`, or more than kLongestPoint if it cannot hold `t`.
size_t CodedSize(Coding coding, uint64_t t, const Parameters& parameters);
size_t CodedSize(std::span<const Transformed> points, const Parameters& parameters);

// Returns at most `count` of the points, spread evenly over the input.
std::vector<Transformed> SampleOf(std::vector<Transformed> points, size_t count);

// The base of the AMMMO codecs, which share one format and differ only in how they choose the
// parameters.
class Codec : public ValueCodec {
 public:
  virtual Parameters Choose(std::span<const double> values) const = 0;

  void Encode(std::span<const double> values, Bytes& out) const final;
  Status Decode(ByteView bytes, std::span<double> values) const final;
};

}  // namespace silverback::codecs::ammmo
