// Tests what the codec library offers beyond blocks of doubles.
#include "silverback/codecs/ammmo/model.h"
#include "silverback/codecs/gorillacompression.h"
#include "silverback/codecs/primitives/decimal_kernels.h"
#include "silverback/codecs/primitives/huffman.h"
#include "silverback/codecs/primitives/integer_stream.h"
#include "silverback/codecs/primitives/universal_codes.h"
#include "silverback/codecs/registry.h"
#include "silverback/codecs/values/sprintz.h"
#include "silverback/codecs/values/tsxor.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

template <typename T>
class Sprintz : public testing::Test {
 protected:
  static size_t RoundTrip(const std::vector<T>& rows, size_t columns,
                          codecs::sprintz::Forecast forecast) {
    Bytes bytes;
    codecs::sprintz::Encode<T>(rows, columns, forecast, bytes);
    std::vector<T> decoded(rows.size());
    ByteReader reader(bytes);
    codecs::sprintz::Decode<T>(reader, columns, forecast, decoded);
    EXPECT_TRUE(reader.finished() && decoded == rows) << columns << " columns, " << rows.size();
    return bytes.size();
  }
};
using SprintzTypes = testing::Types<uint8_t, uint16_t, uint32_t, uint64_t>;
TYPED_TEST_SUITE(Sprintz, SprintzTypes);

TYPED_TEST(Sprintz, KeepsRowsOfAnyWidth) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 200; ++round) {
    const size_t columns = 1 + random() % 6;
    std::vector<TypeParam> rows(columns * (random() % 300));
    const uint64_t noise = LowBits(random() % 65);
    for (size_t i = columns; i < rows.size(); ++i) {
      const bool calm = i / columns / 40 % 2 == 1;
      rows[i] = rows[i - columns] + (calm ? 0 : (random() & noise) + i % columns);
    }
    this->RoundTrip(rows, columns, codecs::sprintz::Forecast(round % 2));
  }
}

TYPED_TEST(Sprintz, CodesLongCalmAsRuns) {
  const std::vector<TypeParam> rows(8 * 40'000, 77);
  EXPECT_LT(this->RoundTrip(rows, 1, codecs::sprintz::Forecast::kFire), 20);
}

TEST(SprintzFire, LearnsASlope) {
  // The wave's slope stays under 32, so that FIRE's sum of four differences does not wrap.
  std::vector<uint8_t> wave(40'000);
  for (size_t i = 0; i < wave.size(); ++i) {
    wave[i] = static_cast<uint8_t>(std::lround(1000 * std::sin(static_cast<double>(i) / 50)));
  }
  Bytes delta;
  Bytes fire;
  codecs::sprintz::Encode<uint8_t>(wave, 1, codecs::sprintz::Forecast::kDelta, delta);
  codecs::sprintz::Encode<uint8_t>(wave, 1, codecs::sprintz::Forecast::kFire, fire);
  EXPECT_LT(fire.size(), delta.size() * 3 / 4);
}

TEST(Tsxor, WritesItsThreeCasesAndKeepsColumnsApart) {
  Bytes bytes;
  codecs::EncodeTsxor({{1.0, 2.0, 1.0, 2.5, 0.1, 2.0}}, 2, bytes);
  EXPECT_EQ(Hex(bytes),
            "3ff0000000000000"
            "4000000000000000"
            "00"
            "806104"
            "ff3fb999999999999a"
            "01");
  std::vector<double> rows(6);
  Must(codecs::DecodeTsxor(bytes, 2, rows));
  EXPECT_EQ(rows, (std::vector{1.0, 2.0, 1.0, 2.5, 0.1, 2.0}));
}

TEST(Alp, SplitsRealDoubles) {
  Bytes bytes;
  codecs::AlpValues().Encode(MakeValues(Shape::kFullPrecision, 1024, 1), bytes);
  EXPECT_LT(bytes.size(), 1024 * 53 / 8);
}

TEST(Scaled, FindsTheStructureInEachShape) {
  const std::pair<Shape, double> max_bits[] = {
      {Shape::kCounter, 9},     {Shape::kDecimalWalk, 6.5}, {Shape::kNoisyDecimals, 15.5},
      {Shape::kFloat32, 12},    {Shape::kPages, 4.3},       {Shape::kSparse, 0.7},
      {Shape::kFewValues, 3.5}, {Shape::kRatios, 19}};
  for (const auto& [shape, bits] : max_bits) {
    Bytes bytes;
    codecs::ScaledValues().Encode(MakeValues(shape, 2000, 1), bytes);
    EXPECT_LT(8.0 * static_cast<double>(bytes.size()) / 2000, bits) << static_cast<int>(shape);
  }
}

TEST(Dequantize, GivesTheQuotientHoweverItIsComputed) {
  std::mt19937_64 random(1);
  const codecs::Scratch<uint32_t> integers(1000);
  std::vector<double> values(integers.size());
  for (int round = 0; round < 300; ++round) {
    for (uint32_t& n : std::span(integers.data(), 1008))
      n = static_cast<int32_t>(random()) >> random() % 32;
    const auto divisor = static_cast<double>(1 + random() % (uint64_t{2} << round % 24));
    codecs::Dequantize(integers.data(), nullptr, {1, 0, divisor, 0}, values);
    for (size_t i = 0; i < values.size(); ++i) {
      ASSERT_EQ(ToBits(values[i]), ToBits(static_cast<int32_t>(integers[i]) / divisor));
    }
  }
}

TEST(IntegerStream, KeepsEveryMixOfSizesAndRepeats) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 3000; ++round) {
    std::vector<uint64_t> numbers(random() % (round % 10 == 0 ? 3000 : 70));
    const uint64_t usual = round % 3 == 0 ? random() : 0;
    const uint64_t rarity = 1 + random() % 8 * (round % 2);
    const uint64_t widest = 1 + random() % 65;
    for (uint64_t& n : numbers) {
      const uint64_t offset = random() & LowBits(round % 5 < 2 ? widest - 1 : random() % widest);
      n = usual + (random() % rarity != 0 ? 0 : round % 7 < 3 ? UnZigZag(offset) : offset);
    }
    Bytes bytes;
    codecs::EncodeSequence(std::span(std::vector(numbers).data(), numbers.size()), bytes);
    bytes.shrink_to_fit();
    const codecs::Scratch<uint64_t> whole(numbers.size());
    const codecs::Scratch<uint32_t> halves(numbers.size());
    ByteReader first(bytes);
    ByteReader second(bytes);
    DecodeSequence(first, whole);
    DecodeSequence(second, halves);
    ASSERT_TRUE(first.finished() && second.finished() && std::ranges::equal(whole, numbers))
        << round;
    ASSERT_TRUE(std::ranges::equal(halves, std::vector<uint32_t>(numbers.begin(), numbers.end())))
        << round;
  }
}

TEST(UniversalCodes, KeepTheExtremes) {
  const uint64_t numbers[] = {
      0, 1, 31, 32, 1ULL << 32, INT64_MAX, 1ULL << 63, UINT64_MAX - 1, UINT64_MAX};
  BitWriter writer;
  for (const uint64_t n : numbers) {
    codecs::WriteGamma(writer, n);
    for (const uint32_t k : {0, 5, 63}) codecs::WriteRice(writer, n, k);
  }
  Bytes bytes;
  writer.AppendTo(bytes);
  BitReader reader(bytes);
  for (const uint64_t n : numbers) {
    EXPECT_EQ(codecs::ReadGamma(reader), n);
    for (const uint32_t k : {0, 5, 63}) EXPECT_EQ(codecs::ReadRice(reader, k), n);
  }
}

TEST(Huffman, LimitsLengthsAndTakesOneSymbol) {
  std::vector<uint16_t> skewed;
  for (uint16_t symbol = 0; symbol < 17; ++symbol)
    skewed.resize(skewed.size() + (1U << symbol), symbol * 100);
  for (const auto& symbols : {skewed, std::vector<uint16_t>(9, 4)}) {
    Bytes bytes;
    codecs::EncodeHuffman(symbols, bytes);
    std::vector<uint16_t> decoded(symbols.size());
    ByteReader reader(bytes);
    codecs::DecodeHuffman(reader, decoded);
    EXPECT_TRUE(reader.finished() && decoded == symbols);
  }
  EXPECT_TRUE(codecs::CanonicalCodes({{1, 1, 1}}).empty());
}

TEST(GorillaCompression, RoundsToHalvesAndRefusesWhatItCannotHold) {
  namespace gc = codecs::gorillacompression;
  const gc::Format halves{gc::Mode::kValues, gc::FloatFormat::kF16};
  const std::vector<double> values = {65519, 2049, 2051, 0x1p-25, 0x3p-25, -0.0, -HUGE_VAL};
  const gc::Encoded encoded = Must(gc::EncodeAll({{}, values}, halves));
  EXPECT_EQ(BitsOf(Must(gc::DecodeAll(encoded.bytes, encoded.count, halves)).values),
            BitsOf({{65504, 2048, 2052, 0, 0x1p-23, -0.0, -HUGE_VAL}}));
  EXPECT_TRUE(
      Fails(gc::Encoder(halves).Append({0, 65520}), StatusCode::kInvalidArgument, "too large"));
  EXPECT_TRUE(
      Fails(gc::DecodeAll(encoded.bytes, SIZE_MAX, halves), StatusCode::kDataLoss, "ends after"));
  EXPECT_TRUE(Fails(gc::EncodeAll({{}, {{0.0, -5e-324}}}, {gc::Mode::kValues, {}, true}),
                    StatusCode::kInvalidArgument, "older length field"));
  ForEachDamage(encoded.bytes, encoded.count, [](ByteView damaged, size_t count) {
    const Status status = gc::DecodeAll(damaged, count, {}).status();
    EXPECT_TRUE(status.ok() || absl::IsDataLoss(status));
  });
}

TEST(AmmmoTraining, IsSeededAndLowersTheSize) {
  const std::vector<std::vector<double>> series = {MakeValues(Shape::kCounter, 500, 1),
                                                   MakeValues(Shape::kPages, 500, 1)};
  std::vector<double> sizes;
  const Bytes model = Must(codecs::ammmo::TrainModel(
      series, {1, 300, [&](size_t, double size) { sizes.push_back(size); }}));
  EXPECT_LT(sizes.back(), sizes.front() * 0.95);
  EXPECT_TRUE(codecs::ammmo::LoadModel(model).ok());
  EXPECT_TRUE(Fails(codecs::ammmo::LoadModel(ByteView(model).first(900)), StatusCode::kDataLoss,
                    "cut short"));

  const auto train = [&](uint64_t seed) {
    return Must(codecs::ammmo::TrainModel(series, {seed, 3, {}}));
  };
  EXPECT_EQ(train(7), train(7));
  EXPECT_NE(train(7), train(8));
  EXPECT_FALSE(codecs::ammmo::TrainModel(std::vector(1, std::vector(9, 1.0)), {}).ok());
}

}  // namespace
}  // namespace silverback::test
