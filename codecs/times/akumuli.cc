// Akumuli's times: deltas from 0, as runs, each a LEB128 count and a LEB128 delta.
#include <vector>

#include "silverback/codecs/primitives/transforms.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class AkumuliRuns final : public TimeCodec {
 public:
  void Encode(std::span<const int64_t> times, Bytes& out) const override {
    std::vector<uint64_t> deltas(times.begin(), times.end());
    Delta(deltas);
    ForEachRun<uint64_t>(deltas, [&](size_t count, uint64_t delta) {
      PutVarint(out, count);
      PutVarint(out, delta);
    });
  }

  Status Decode(ByteView bytes, TimeRange span, std::span<int64_t> times) const override {
    ByteReader reader(bytes);
    int64_t time = 0;
    for (size_t i = 0; i < times.size() && reader.ok();) {
      const uint64_t count = reader.Varint();
      const uint64_t delta = reader.Varint();
      if (count == 0 || count > times.size() - i) reader.Fail();
      for (const size_t end = i + count; i < end && reader.ok(); ++i) {
        times[i] = time = Advance(time, delta);
      }
    }
    return CheckWhole(reader.finished() && span == TimeRange{times.front(), time}, "akumuli times",
                      bytes, times.size());
  }
};

}  // namespace

const TimeCodec& AkumuliTimes() { return Instance<AkumuliRuns>(); }

}  // namespace silverback::codecs
