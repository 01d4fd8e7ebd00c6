// Middle-Out (schizofreny/middle-out): the block is cut into eight lanes that advance in step, each
// XORed with its own predecessor, and the changed ones of a step share one length in bytes.
#include <algorithm>
#include <array>
#include <bit>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

constexpr size_t kLaneCount = 8;
constexpr size_t kMaxRawValues = 16;
constexpr uint8_t kAllUnchanged = 0xff;
// A block ends with a marker and with padding, which lets the reference implementation read whole
// words.
constexpr std::array<uint8_t, 7> kEnding = {0x7e};

// The length takes three bits, and so does each changed lane's count of trailing zero bytes.
size_t FieldBytes(uint8_t unchanged) {
  return (3 * (1 + kLaneCount - std::popcount(unchanged)) + 7) / 8;
}

void PutStep(const std::array<uint64_t, kLaneCount>& changes, Bytes& out) {
  uint8_t unchanged = 0;
  uint64_t fields = 0;
  size_t size = 0;
  for (size_t lane = 0, field = 1; lane < kLaneCount; ++lane) {
    if (changes[lane] == 0) {
      unchanged |= 1U << lane;
      continue;
    }
    const size_t trailing = std::countr_zero(changes[lane]) / 8;
    fields |= trailing << (3 * field++);
    size = std::max(size, 8 - trailing - std::countl_zero(changes[lane]) / 8);
  }
  out.push_back(unchanged);
  if (unchanged == kAllUnchanged) return;
  PutLowBytes(out, fields | (size - 1), FieldBytes(unchanged));
  for (const uint64_t change : changes) {
    if (change != 0) PutLowBytes(out, change >> (std::countr_zero(change) / 8 * 8), size);
  }
}

void ReadStep(ByteReader& reader, std::array<uint64_t, kLaneCount>& words) {
  const uint8_t unchanged = reader.Byte();
  if (unchanged == kAllUnchanged) return;
  uint64_t fields = reader.LowBytes(FieldBytes(unchanged));
  const size_t size = (fields & 7) + 1;
  for (size_t lane = 0; lane < kLaneCount; ++lane) {
    if ((unchanged >> lane & 1) != 0) continue;
    fields >>= 3;
    words[lane] ^= reader.LowBytes(size) << (8 * (fields & 7));
  }
}

size_t StepCount(size_t count) { return count <= kMaxRawValues ? 0 : count / kLaneCount; }

class MiddleOut final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    const size_t steps = StepCount(values.size());
    for (size_t lane = 0; lane < kLaneCount && steps > 0; ++lane)
      PutFixed(out, values[lane * steps]);
    for (size_t step = 1; step < steps; ++step) {
      std::array<uint64_t, kLaneCount> changes;
      for (size_t lane = 0, at = step; lane < kLaneCount; ++lane, at += steps) {
        changes[lane] = ToBits(values[at]) ^ ToBits(values[at - 1]);
      }
      PutStep(changes, out);
    }
    for (const double value : values.subspan(kLaneCount * steps)) PutFixed(out, value);
    if (steps > 0) PutBytes(out, kEnding);
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    ByteReader reader(bytes);
    const size_t steps = StepCount(values.size());
    std::array<uint64_t, kLaneCount> words;
    for (size_t step = 0; step < steps; ++step) {
      if (step == 0) {
        for (uint64_t& word : words) word = reader.Fixed<uint64_t>();
      } else {
        ReadStep(reader, words);
      }
      for (size_t lane = 0; lane < kLaneCount; ++lane) {
        values[lane * steps + step] = FromBits(words[lane]);
      }
    }
    for (double& value : values.subspan(kLaneCount * steps)) value = reader.Fixed<double>();
    if (steps > 0 && !std::ranges::equal(reader.Take(kEnding.size()), kEnding)) reader.Fail();
    return CheckWhole(reader.finished(), "middle-out", bytes, values.size());
  }
};

}  // namespace

const ValueCodec& MiddleOutValues() { return Instance<MiddleOut>(); }

}  // namespace silverback::codecs
