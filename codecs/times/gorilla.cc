#include "silverback/codecs/times/gorilla.h"

#include <algorithm>
#include <bit>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

constexpr auto kWidths = kGorillaTimeWidths;
constexpr uint32_t kClasses = kWidths.size();

class Gorilla final : public TimeCodec {
 public:
  void Encode(std::span<const int64_t> times, Bytes& out) const override {
    BitWriter writer;
    uint64_t step = 0;
    for (size_t i = 1; i < times.size(); ++i) {
      const uint64_t before = std::exchange(step, Distance(times[i - 1], times[i]));
      WriteGorillaChange(ZigZag(step - before),
                         [&](uint64_t bits, uint32_t count) { writer.Write(bits, count); });
    }
    writer.AppendTo(out);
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

const TimeCodec& GorillaTimes() { return Instance<Gorilla>(); }

}  // namespace silverback::codecs
