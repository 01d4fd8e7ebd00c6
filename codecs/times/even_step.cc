// Evenly spaced times take no bytes, because the block's header has the first time, the last time
// and the count.
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class EvenStep final : public TimeCodec {
 public:
  bool Accepts(std::span<const int64_t> times) const override {
    for (size_t i = 2; i < times.size(); ++i) {
      if (Distance(times[i - 1], times[i]) != Distance(times[0], times[1])) return false;
    }
    return true;
  }

  void Encode(std::span<const int64_t> /*times*/, Bytes& /*out*/) const override {}

  Status Decode(ByteView bytes, TimeRange span, std::span<int64_t> times) const override {
    const uint64_t gaps = times.size() - 1;
    const uint64_t step = gaps == 0 ? 0 : Distance(span.first, span.last) / gaps;
    if (!bytes.empty() || Advance(span.first, step * gaps) != span.last) {
      return Corrupt("even-step times: {} times do not divide {} to {} evenly", times.size(),
                     span.first, span.last);
    }
    for (size_t i = 0; i < times.size(); ++i) times[i] = Advance(span.first, step * i);
    return OkStatus();
  }
};

}  // namespace

const TimeCodec& EvenStepTimes() { return Instance<EvenStep>(); }

}  // namespace silverback::codecs
