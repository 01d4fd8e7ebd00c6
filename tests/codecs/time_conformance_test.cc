// What every registered time codec must do.
#include <rapidcheck.h>

#include <set>

#include "silverback/codecs/block.h"
#include "tests/codecs/codec_checks.h"

namespace silverback::test {
namespace {

class TimeConformance : public testing::TestWithParam<codecs::RegisteredTimeCodec> {
 protected:
  static const codecs::TimeCodec& codec() { return *GetParam().codec; }

  static bool RoundTrips(const std::vector<int64_t>& times) {
    if (times.empty()) return true;
    if (!codec().Accepts(times)) return GetParam().role == codecs::Role::kSpecialCase;
    Bytes bytes;
    codec().Encode(times, bytes);
    std::vector<int64_t> decoded(times.size());
    return codec().Decode(bytes, {times.front(), times.back()}, decoded).ok() && decoded == times;
  }
};

TEST_P(TimeConformance, KeepsScrapesAtEveryEdge) {
  for (const size_t count : kEdgeLengths) {
    for (const uint64_t jitter : {0, 9, 5000}) {
      EXPECT_TRUE(RoundTrips(ScrapeTimes(count, jitter))) << count << ", " << jitter;
    }
  }
}

TEST_P(TimeConformance, KeepsChangesOfStepAroundEveryPowerOfTwo) {
  for (int power = 0; power < 60; ++power) {
    for (const int64_t near : {-1, 0, 1}) {
      const int64_t change = (int64_t{1} << power) + near;
      EXPECT_TRUE(RoundTrips({0, 30'000, 60'000 + change, 90'000 + change})) << change;
    }
  }
}

TEST_P(TimeConformance, KeepsTheEndsOfTime) {
  EXPECT_TRUE(RoundTrips({0, 10, 1LL << 33, (1LL << 33) + 10}));
  EXPECT_TRUE(RoundTrips({kMinTime, kMaxTime}));
  EXPECT_TRUE(RoundTrips({kMinTime, -1, kMaxTime - 1}));
  EXPECT_TRUE(RoundTrips({kMinTime, kMinTime + 1, kMaxTime - 1, kMaxTime}));
  EXPECT_TRUE(RoundTrips({kMinTime, 0, 1, kMaxTime}));
}

TEST_P(TimeConformance, KeepsArbitraryTimes) {
  EXPECT_TRUE(rc::check([](const std::set<int64_t>& times) {
    RC_ASSERT(RoundTrips({times.begin(), times.end()}));
  }));
}

TEST_P(TimeConformance, GivesTheSameBytesOnEverySimdTarget) {
  const std::vector<int64_t> times = ScrapeTimes(1100, GetParam().name == "even-step" ? 0 : 900);
  Bytes expected;
  codec().Encode(times, expected);
  ForEachSimdTarget([&] {
    Bytes bytes;
    codec().Encode(times, bytes);
    EXPECT_EQ(bytes, expected);
    EXPECT_TRUE(RoundTrips(times));
  });
}

TEST_P(TimeConformance, SurvivesDamage) {
  const std::vector<int64_t> times = ScrapeTimes(150, GetParam().name == "even-step" ? 0 : 900);
  Bytes bytes;
  codec().Encode(times, bytes);
  ForEachDamage(bytes, times.size(), [&](ByteView damaged, size_t count) {
    std::vector<int64_t> decoded(count);
    const Status status = codec().Decode(damaged, {times.front(), times.back()}, decoded);
    EXPECT_TRUE(absl::IsDataLoss(status) || (status.ok() && damaged.size() >= bytes.size()));
  });
}

INSTANTIATE_TEST_SUITE_P(All, TimeConformance, testing::ValuesIn(AsVector(codecs::TimeCodecs())),
                         TestNameOfCodec());

TEST(Block, RefusesBytesThatNoEncoderWrites) {
  using codecs::TimeCodecId;
  std::vector<int64_t> times(3);
  const Bytes there_and_back = {1, 10, 0, 1, 100, 0};
  for (const codecs::TimeColumn& column :
       {codecs::TimeColumn{{0, 20}, 3, TimeCodecId::kGrid, there_and_back},
        codecs::TimeColumn{{5, 5}, 3, TimeCodecId::kEvenStep, {}}}) {
    EXPECT_TRUE(Fails(DecodeTimes(column, times), StatusCode::kDataLoss, "do not rise"));
  }
  std::vector<double> values(1000);
  const Bytes zero_ratio = {0x80, 1, 0, 0x80, 2};
  const Bytes unassigned_code = {0, 4, 3, 0, 0x1f};
  for (const Bytes& bytes : {zero_ratio, unassigned_code}) {
    EXPECT_TRUE(Fails(codecs::ScaledValues().Decode(bytes, values), StatusCode::kDataLoss, ""));
  }
}

TEST(Block, RefusesHugeCountsAndUnknownCodecs) {
  Samples samples;
  samples.Add(5, 1.5);
  Bytes buffer;
  codecs::Block block = codecs::EncodeBlock(samples.span(), {}, buffer);
  block.times.count = UINT32_MAX;
  EXPECT_TRUE(Fails(DecodeBlock(block, samples), StatusCode::kDataLoss, "4294967295 samples"));
  block.times.count = 1;
  block.values.codec = codecs::ValueCodecId{250};
  EXPECT_TRUE(Fails(DecodeBlock(block, samples), StatusCode::kFailedPrecondition, "newer"));
}

}  // namespace
}  // namespace silverback::test
