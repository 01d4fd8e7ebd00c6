// What a codec implements. Codecs are stateless, so threads may share one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "silverback/base/bytes.h"
#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/codecs/lossy/error_bound.h"

namespace silverback::codecs {

// The most that one call may encode or decode.
inline constexpr size_t kMaxBlockSamples = size_t{1} << 20;

// Values that rise evenly, or not at all.
struct Line {
  double first = 0;
  double step = 0;
  size_t offset = 0;  // The index at which At starts.

  double At(size_t index) const {
    return step == 0 ? first
                     : first + step * static_cast<double>(static_cast<int64_t>(offset + index));
  }
};

// Packs one block's values. Lossless: NaN payloads and -0.0 survive. The count is not stored.
class ValueCodec {
 public:
  virtual ~ValueCodec() = default;

  // False if Encode cannot hold these values. Only a special case overrides this.
  virtual bool Accepts(std::span<const double> /*values*/) const { return true; }

  // Requires Accepts(values). Appends to `out`, so one buffer can serve many blocks.
  virtual void Encode(std::span<const double> values, Bytes& out) const = 0;

  // Fills all of `values`. `bytes` is untrusted: malformed input yields DataLoss or unspecified
  // values, never an access out of bounds.
  virtual Status Decode(ByteView bytes, std::span<double> values) const = 0;

  // What Decode would give, to the bit, if a glance at the bytes shows it to be a line.
  virtual std::optional<Line> AsLine(ByteView /*bytes*/, size_t /*count*/) const {
    return std::nullopt;
  }
};

// A value codec that may change values within a bound. Only a caller that gives one loses anything.
// The bytes of two blocks, end to end, must decode as one block.
class LossyCodec : public ValueCodec {
 public:
  // Every value, as Decode gives it back, is within `bound` of the original.
  virtual void EncodeWithin(std::span<const double> values, ErrorBound bound, Bytes& out) const = 0;

  void Encode(std::span<const double> values, Bytes& out) const final {
    EncodeWithin(values, {}, out);
  }
};

// Packs one block's times: at least one, strictly rising. A block's header holds the count and the
// first and last time, so a codec need not. Otherwise the contract is ValueCodec's.
class TimeCodec {
 public:
  virtual ~TimeCodec() = default;

  virtual bool Accepts(std::span<const int64_t> /*times*/) const { return true; }
  virtual void Encode(std::span<const int64_t> times, Bytes& out) const = 0;
  virtual Status Decode(ByteView bytes, TimeRange span, std::span<int64_t> times) const = 0;
};

// The usual end of a Decode: an error unless it read exactly its bytes, and they made sense.
Status CheckWhole(bool whole, std::string_view codec, ByteView bytes, size_t count);

// The one object of a stateless class.
template <typename T>
const T& Instance() {
  static const T kInstance;
  return kInstance;
}

}  // namespace silverback::codecs
