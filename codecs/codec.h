// The interfaces that codecs implement. Codecs are stateless, so threads may share one.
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

// The maximum number of samples that one call may encode or decode.
inline constexpr size_t kMaxBlockSamples = size_t{1} << 20;

// Values that change by a constant step, which may be zero.
struct Line {
  double first = 0;
  double step = 0;
  size_t offset = 0;  // At adds this to its index.

  double At(size_t index) const {
    return step == 0 ? first
                     : first + step * static_cast<double>(static_cast<int64_t>(offset + index));
  }
};

// Packs one block's values. Lossless: NaN payloads and -0.0 survive. The count is not stored.
class ValueCodec {
 public:
  virtual ~ValueCodec() = default;

  // False if Encode cannot hold these values. Only special-case codecs override this.
  virtual bool Accepts(std::span<const double> /*values*/) const { return true; }

  // Requires Accepts(values). Appends to `out`, so one buffer can serve many blocks.
  virtual void Encode(std::span<const double> values, Bytes& out) const = 0;

  // Fills all of `values`. `bytes` is untrusted: malformed input yields DataLoss or unspecified
  // values, never an access out of bounds.
  virtual Status Decode(ByteView bytes, std::span<double> values) const = 0;

  // If the bytes show, without a full decode, that the values lie on a line, returns that line. It
  // gives exactly the bits that Decode would.
  virtual std::optional<Line> AsLine(ByteView /*bytes*/, size_t /*count*/) const {
    return std::nullopt;
  }
};

// A value codec that may change values within an error bound. Encode uses a bound of zero, so only
// EncodeWithin loses precision. The bytes of two blocks, concatenated, must decode as one block.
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

// Returns OK if `whole` is true, and otherwise a DataLoss error that names the codec. A Decode ends
// with this call, passing whether it consumed exactly its bytes and found them valid.
Status CheckWhole(bool whole, std::string_view codec, ByteView bytes, size_t count);

// The error for a block whose codec, of the `kind` "time" or "value", this release does not have.
Status UnknownCodec(std::string_view kind, int id);

// Returns the singleton of a stateless class.
template <typename T>
const T& Instance() {
  static const T kInstance;
  return kInstance;
}

}  // namespace silverback::codecs
