#include "silverback/codecs/times/gorilla.h"

#include <algorithm>
#include <bit>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

constexpr auto kWidths = GorillaTimeEncoder::kWidths;
constexpr uint32_t kClasses = kWidths.size();

class Gorilla final : public TimeCodec {
 public:
  void Encode(std::span<const int64_t> times, Bytes& out) const override {
    GorillaTimeEncoder encoder(times.front());
    for (const int64_t time : times.subspan(1)) encoder.Append(time);
    encoder.bits().AppendTo(out);
  }

  Status Decode(ByteView bytes, TimeRange span, std::span<int64_t> times) const override {
    BitReader bits(bytes);
    int64_t time = times[0] = span.first;
    uint64_t step = 0;
    for (size_t i = 1; i < times.size();) {
      const uint64_t ahead = bits.Peek();
      size_t repeats = std::min<size_t>(
          std::min<uint32_t>(std::countl_zero(ahead), BitReader::kPeekBits), times.size() - i);
      bits.Skip(repeats);
      if (repeats == 0) {
        const uint32_t ones = std::min<uint32_t>(std::countl_one(ahead), kClasses);
        bits.Skip(std::min(ones + 1, kClasses));
        step += UnZigZag(bits.Read(kWidths[ones - 1]));
        repeats = 1;
      }
      for (; repeats > 0; --repeats) times[i++] = time = Advance(time, step);
    }
    return CheckWhole(bits.finished() && time == span.last, "gorilla times", bytes, times.size());
  }
};

}  // namespace

void GorillaTimeEncoder::WriteChange(uint64_t change) {
  for (uint32_t ones = 1; ones < kClasses; ++ones) {
    const uint32_t width = kWidths[ones - 1];
    if (change >> width == 0) {
      const uint64_t tag = (uint64_t{2} << ones) - 2;
      bits_.Write((tag << width) | change, ones + 1 + width);
      return;
    }
  }
  bits_.Write((1U << kClasses) - 1, kClasses);
  bits_.Write(change, 64);
}

const TimeCodec& GorillaTimes() { return Instance<Gorilla>(); }

}  // namespace silverback::codecs
