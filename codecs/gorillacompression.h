// The streams of the Python package gorillacompression, byte for byte as its release 1.0.2 writes
// them. They have no header: the count and the format travel separately.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs::gorillacompression {

enum class Mode : uint8_t { kTimes, kValues, kPairs };
enum class FloatFormat : uint8_t { kF64, kF32, kF16 };

struct Format {
  Mode mode = Mode::kPairs;
  // Values are rounded to this format.
  FloatFormat floats = FloatFormat::kF64;
  // Selects the length field of release 0.0.1, which the package's README still shows. That field
  // holds the length itself, not the length minus one, so it cannot describe a full-width change.
  bool legacy_length = false;
};

// What the encoder and the decoder both know after each point.
struct State {
  size_t count = 0;
  int64_t time = 0;
  int64_t step = 60;
  uint64_t word = 0;
  uint32_t leading = 0;
  uint32_t length = 0;  // The length of the XOR window in bits, or 0 before the first window.
};

// Encodes points one at a time. The part of a point that the mode does not store is ignored.
class Encoder {
 public:
  explicit Encoder(Format format) : format_(format) {}

  // Returns false if the point is dropped. Like the package, this drops a time that is outside 0 to
  // 2^31 - 1, goes backwards, or changes the step by 2^30 or more. Returns an error if the format
  // cannot hold the value. In both cases nothing is written.
  StatusOr<bool> Append(Sample point);

  size_t count() const { return state_.count; }
  size_t bit_count() const { return bits_.bit_count(); }
  Bytes bytes() const;

 private:
  void WriteTime(int64_t time);
  void WriteValue(uint64_t word);

  const Format format_;
  State state_;
  BitWriter bits_;
};

// Decodes points one at a time. The caller must know the count, because padding looks like repeated
// points. The decoder borrows `bytes`, which are untrusted.
class Decoder {
 public:
  Decoder(ByteView bytes, Format format) : format_(format), size_(bytes.size()), bits_(bytes) {}

  StatusOr<Sample> Next();
  // True if only padding is left.
  bool finished() const { return bits_.finished() && bits_.Peek() == 0; }

 private:
  void ReadTime();
  Status ReadValue();

  const Format format_;
  const size_t size_;
  State state_;
  BitReader bits_;
};

struct Encoded {
  Bytes bytes;
  size_t count = 0;  // Dropped points are not counted.
};

StatusOr<Encoded> EncodeAll(SampleSpan points, Format format);
// Fails if bytes remain after `count` points, which suggests a wrong count or format.
StatusOr<Samples> DecodeAll(ByteView bytes, size_t count, Format format);

}  // namespace silverback::codecs::gorillacompression
