#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/registry.h"
#include "tests/codecs/codec_checks.h"

namespace silverback::test {
namespace {

TEST(Varint, IsLeb128AndRefusesOverlongOnes) {
  Bytes bytes;
  PutVarint(bytes, 300);
  PutVarint(bytes, UINT64_MAX);
  EXPECT_EQ(Hex(bytes), "ac02ffffffffffffffffff01");
  ByteReader reader(bytes);
  EXPECT_EQ(reader.Varint(), 300);
  EXPECT_EQ(reader.Varint(), UINT64_MAX);
  EXPECT_TRUE(reader.finished());

  bytes.back() = 2;
  ByteReader overlong(ByteView(bytes).subspan(2));
  overlong.Varint();
  EXPECT_FALSE(overlong.ok());
}

TEST(BitStream, ReadsBackFieldsOfEveryWidth) {
  std::mt19937_64 random(1);
  std::vector<std::pair<uint64_t, uint32_t>> fields(3000);
  BitWriter writer;
  for (auto& [bits, width] : fields) {
    width = 1 + random() % 64;
    bits = random() >> (64 - width);
    writer.Write(bits, width);
  }
  Bytes bytes;
  writer.AppendTo(bytes);
  BitReader reader(bytes);
  for (const auto& [bits, width] : fields) ASSERT_EQ(reader.Read(width), bits);
  EXPECT_TRUE(reader.finished());
  reader.Skip(8);
  EXPECT_FALSE(reader.finished());
}

TEST(BitPacking, UnpacksEveryWidthOnEveryInstructionSet) {
  ForEachSimdTarget([] {
    std::mt19937_64 random(2);
    for (uint32_t width = 0; width <= codecs::kMaxScaledWidth; ++width) {
      for (const size_t count : {1, 7, 8, 9, 130, 135, 263}) {
        std::vector<uint64_t> integers(count);
        std::vector<double> expected;
        for (uint64_t& n : integers) {
          n = random() & ((uint64_t{1} << width) - 1);
          expected.push_back(static_cast<double>(static_cast<int64_t>(n) - 77) * 1e3 * 1e-5);
        }
        Bytes packed;
        codecs::PackBits(integers, width, packed);
        packed.shrink_to_fit();
        std::vector<double> unpacked(count);
        codecs::UnpackScaled(packed, width, {-77, 1e3, 1e-5}, unpacked);
        ASSERT_EQ(unpacked, expected) << width << " bits x " << count;
      }
    }
  });
}

TEST(GorillaValues, WritesTheStreamOfThePaper) {
  Bytes bytes;
  codecs::GorillaValues().Encode({{18.95, 18.91, 17.01, 14.05}}, bytes);
  EXPECT_EQ(Hex(bytes), "4032f33333333333e75ef1bc6f1bc6eec3ea7a9ea7a9ebaf4e8d8b62d8b62c80");
}

}  // namespace
}  // namespace silverback::test
