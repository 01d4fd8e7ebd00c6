// What every registered value codec must do.
#include <hwy/targets.h>
#include <rapidcheck.h>

#include <algorithm>

#include "silverback/codecs/codec_choice.h"
#include "tests/codecs/codec_checks.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

class ValueConformance : public testing::TestWithParam<codecs::RegisteredValueCodec> {
 protected:
  static const codecs::ValueCodec& codec() { return *GetParam().codec; }

  static Bytes Encode(std::span<const double> values) {
    Bytes bytes = {0xaa};
    codec().Encode(values, bytes);
    EXPECT_EQ(bytes[0], 0xaa) << "Encode must append";
    return {bytes.begin() + 1, bytes.end()};
  }

  static bool RoundTrips(std::span<const double> values) {
    if (!codec().Accepts(values)) return GetParam().role == codecs::Role::kSpecialCase;
    std::vector<double> decoded(values.size(), 42);
    return codec().Decode(Encode(values), decoded).ok() && BitsOf(decoded) == BitsOf(values);
  }
};

TEST_P(ValueConformance, KeepsEveryShapeAtEveryEdge) {
  for (const Shape shape : AllShapes()) {
    for (const size_t count : kEdgeLengths) {
      EXPECT_TRUE(RoundTrips(MakeValues(shape, count, count)))
          << static_cast<int>(shape) << " x " << count;
    }
  }
}

TEST_P(ValueConformance, KeepsAwkwardValuesAtEveryBitOffset) {
  for (size_t repeats = 0; repeats <= 65; ++repeats) {
    std::vector<double> values(repeats, 1.0);
    values.insert(values.end(), kAwkwardValues.begin(), kAwkwardValues.end());
    EXPECT_TRUE(RoundTrips(values)) << repeats;
  }
  for (const double a : kAwkwardValues) {
    for (const double b : kAwkwardValues) EXPECT_TRUE(RoundTrips({{a, b}})) << a << ", " << b;
    EXPECT_TRUE(RoundTrips(std::vector(40, a))) << a;
  }
}

TEST_P(ValueConformance, KeepsArbitraryBitsAndDecimals) {
  EXPECT_TRUE(rc::check([](const std::vector<int64_t>& numbers, uint8_t places) {
    std::vector<double> bits;
    std::vector<double> decimals;
    for (const int64_t number : numbers) {
      bits.push_back(std::bit_cast<double>(number));
      decimals.push_back(static_cast<double>(number >> (places % 64)) / std::pow(10, places % 20));
    }
    RC_ASSERT(RoundTrips(bits));
    RC_ASSERT(RoundTrips(decimals));
  }));
}

TEST_P(ValueConformance, SurvivesDamage) {
  for (const Shape shape : AllShapes()) {
    const std::vector<double> values = MakeValues(shape, 150, 7);
    if (!codec().Accepts(values)) continue;
    const Bytes bytes = Encode(values);
    ForEachDamage(bytes, values.size(), [&](ByteView damaged, size_t count) {
      std::vector<double> decoded(count);
      const Status status = codec().Decode(damaged, decoded);
      EXPECT_TRUE(status.ok() || absl::IsDataLoss(status)) << status;
      // A special-case codec has no redundancy, so it cannot detect truncation.
      if (damaged.size() < bytes.size() && GetParam().role != codecs::Role::kSpecialCase) {
        EXPECT_FALSE(status.ok()) << static_cast<int>(shape) << " cut to " << damaged.size();
      }
    });
  }
}

TEST_P(ValueConformance, IsTheSameOnEveryInstructionSet) {
  for (const Shape shape : AllShapes()) {
    const std::vector<double> values = MakeValues(shape, 1100, 3);
    if (!codec().Accepts(values)) continue;
    const Bytes expected = Encode(values);
    ForEachSimdTarget([&] {
      EXPECT_EQ(Encode(values), expected);
      EXPECT_TRUE(RoundTrips(values));
    });
  }
}

TEST_P(ValueConformance, ClaimsALineOnlyWhereThereIsOne) {
  for (const Shape shape : AllShapes()) {
    for (const size_t count : {1, 2, 9, 10, 300}) {
      const std::vector<double> values = MakeValues(shape, count, 4);
      if (!codec().Accepts(values)) continue;
      const std::optional<codecs::Line> line = codec().AsLine(Encode(values), count);
      for (size_t i = 0; line && i < count; ++i) ASSERT_EQ(ToBits(line->At(i)), ToBits(values[i]));
      if (shape == Shape::kConstant && GetParam().name == "gorilla") EXPECT_TRUE(line);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(All, ValueConformance, testing::ValuesIn(AsVector(codecs::ValueCodecs())),
                         TestNameOfCodec());

TEST(CodecChoice, AutoKeepsUpOnPeriodicAndOnMixedBlocks) {
  std::mt19937_64 random(1);
  std::vector<double> periodic(2400);
  std::vector<double> mixed(2400);
  for (size_t i = 0; i < periodic.size(); ++i) {
    periodic[i] = i < 96 ? static_cast<double>(random() % 10'000) / 100 : periodic[i - 96];
    mixed[i] = i < 1200 ? static_cast<double>(random() % 1000) / 10
                        : std::generate_canonical<double, 64>(random);
  }
  for (const auto& [values, rival] : {std::pair(periodic, "zstd"), std::pair(mixed, "alp")}) {
    Bytes ours;
    Bytes theirs;
    codecs::CodecChoice().Encode(values, ours);
    Must(codecs::CodecChoice::Named(rival)).Encode(values, theirs);
    EXPECT_LE(ours.size(), theirs.size()) << rival;
  }
}

TEST(CodecChoice, AutoPicksWhatSuitsTheBlock) {
  using Id = codecs::ValueCodecId;
  const std::pair<Shape, Id> cases[] = {{Shape::kConstant, Id::kConstant},
                                        {Shape::kEvenStep, Id::kEvenStep},
                                        {Shape::kDecimalWalk, Id::kScaled},
                                        {Shape::kSparse, Id::kScaled}};
  for (const auto& [shape, expected] : cases) {
    const std::vector<double> values = MakeValues(shape, 480, 1);
    Bytes bytes;
    ASSERT_EQ(codecs::CodecChoice().Encode(values, bytes), expected) << static_cast<int>(shape);
    std::vector<double> decoded(values.size());
    Must(codecs::FindCodec(expected)->codec->Decode(bytes, decoded));
    EXPECT_EQ(decoded, values);
  }
}

TEST(CodecChoice, NamesTheCodecsWhenGivenAnother) {
  EXPECT_EQ(Must(codecs::CodecChoice::Named("alp")).name(), "alp");
  for (const char* name : {"zip", "constant", "pmc"}) {
    EXPECT_TRUE(Fails(codecs::CodecChoice::Named(name), StatusCode::kInvalidArgument, "gorilla"));
  }
}

}  // namespace
}  // namespace silverback::test
