// Three codecs for roughly regular times. Each stores the greatest unit that divides all steps, and
// the usual step in that unit. They differ in how they store the deviations from that step.
#include <algorithm>

#include "silverback/codecs/primitives/integer_stream.h"
#include "silverback/codecs/primitives/transforms.h"
#include "silverback/codecs/primitives/universal_codes.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// Stores each step's deviation as a gamma code.
struct GammaCoding {
  static void Put(std::span<uint64_t> deviations, Bytes& out) {
    BitWriter bits;
    for (const uint64_t deviation : deviations) WriteGamma(bits, ZigZag(deviation));
    bits.AppendTo(out);
  }

  static void Read(ByteReader& reader, const Scratch<uint64_t>& deviations) {
    BitReader bits(reader.rest());
    for (uint64_t& deviation : deviations) deviation = UnZigZag(ReadGamma(bits));
    reader.Take(bits.bytes_read());
  }
};

// Stores each step's deviation as a Rice code, with the best k for the block.
struct RiceCoding {
  static void Put(std::span<uint64_t> deviations, Bytes& out) {
    const auto cost = [&](uint32_t k) {
      uint64_t bits = 0;
      for (const uint64_t deviation : deviations) bits += RiceBits(deviation, k);
      return bits;
    };
    // The search starts near the typical bit length. With a smaller k nearly every code would
    // escape, and from there on the cost has a single minimum.
    const Scratch<uint64_t> magnitudes(deviations.size());
    std::ranges::transform(deviations, magnitudes.begin(), Magnitude);
    uint32_t k = deviations.empty() ? 0 : std::bit_width(TypicalValue(magnitudes.span()) / 4);
    for (uint64_t best = cost(k), next = 0; k < 63 && (next = cost(k + 1)) < best; best = next) ++k;

    out.push_back(static_cast<uint8_t>(k));
    BitWriter bits;
    for (const uint64_t deviation : deviations) WriteRice(bits, deviation, k);
    bits.AppendTo(out);
  }

  static void Read(ByteReader& reader, const Scratch<uint64_t>& deviations) {
    const uint32_t k = reader.Byte();
    if (k > 63) return reader.Fail();
    BitReader bits(reader.rest());
    for (uint64_t& deviation : deviations) deviation = ReadRice(bits, k);
    reader.Take(bits.bytes_read());
  }
};

// Stores each time's deviation from a regular grid, as an integer sequence. A late scrape changes
// two steps, but only one time.
struct GridCoding {
  static void Put(std::span<uint64_t> deviations, Bytes& out) {
    UndoDelta(deviations);
    EncodeSequence(deviations, out);
  }

  static void Read(ByteReader& reader, const Scratch<uint64_t>& deviations) {
    DecodeSequence(reader, deviations);
    if (reader.ok()) Delta(deviations.span());
  }
};

template <typename Coding>
class Deviations final : public TimeCodec {
 public:
  void Encode(std::span<const int64_t> times, Bytes& out) const override {
    const Scratch<uint64_t> numbers(times.size());
    std::ranges::copy(times, numbers.begin());
    // A span beyond int64 would be mistaken for a negative one.
    const bool huge = Distance(times.front(), times.back()) > INT64_MAX;
    const uint64_t unit = huge ? 1 : CommonFactor(numbers.span());
    Delta(numbers.span());
    const std::span<uint64_t> steps = numbers.span().subspan(1);
    const ExactDivisor divisor(unit);
    for (uint64_t& step : steps) step = divisor.Divide(step);
    const uint64_t usual = steps.empty() ? 0 : TypicalValue(steps);
    for (uint64_t& step : steps) step -= usual;
    PutVarint(out, unit);
    PutVarint(out, usual);
    Coding::Put(steps, out);
  }

  Status Decode(ByteView bytes, TimeRange span, std::span<int64_t> times) const override {
    ByteReader reader(bytes);
    const uint64_t unit = reader.Varint();
    const uint64_t usual = reader.Varint();
    const Scratch<uint64_t> deviations(times.size() - 1);
    Coding::Read(reader, deviations);
    int64_t time = times[0] = span.first;
    for (size_t i = 0; i < deviations.size() && reader.ok(); ++i) {
      times[i + 1] = time = Advance(time, (usual + deviations[i]) * unit);
    }
    return CheckWhole(reader.finished() && time == span.last, "times", bytes, times.size());
  }
};

}  // namespace

const TimeCodec& GammaTimes() { return Instance<Deviations<GammaCoding>>(); }
const TimeCodec& RiceTimes() { return Instance<Deviations<RiceCoding>>(); }
const TimeCodec& GridTimes() { return Instance<Deviations<GridCoding>>(); }

}  // namespace silverback::codecs
