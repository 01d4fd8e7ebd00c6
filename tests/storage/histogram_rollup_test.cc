// Buckets of histograms, and their way through rollup files.
#include <random>

#include "silverback/storage/recovery/check.h"
#include "silverback/storage/rollup/mixed_bucket_codec.h"
#include "tests/support/histogram_notation.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using storage::kAllAggregates;
using storage::MixedBucket;
using storage::MixedBuckets;

// Rolls up histograms, of which about one in `float_every` gives way to a float or a marker.
MixedBuckets RollUpWithFloats(HistogramSpan samples, int64_t step, uint64_t float_every = 0) {
  std::mt19937_64 random(1);
  MixedBuckets buckets;
  if (float_every == 0) RollUp(MixedSpan{{}, samples}, step, kAllAggregates, buckets);
  for (size_t i = 0; float_every > 0 && i < samples.size(); ++i) {
    const double value =
        random() % 4 == 0 ? FromBits(kStaleMarkerBits) : static_cast<double>(i % 7);
    RollUp(random() % float_every == 0 ? MixedSpan{{samples.times.subspan(i, 1), {&value, 1}}}
                                       : MixedSpan{{}, samples.Slice(i, i + 1)},
           step, kAllAggregates, buckets);
  }
  return buckets;
}

std::string TextOfTotal(const storage::HistogramTotal& total) {
  return fmt::format("{} {} {} {}", total.value ? DescribeBuckets(*total.value) : "none",
                     total.combination.is_incompatible, total.combination.has_fewer_bounds,
                     total.combination.depends_on_order);
}

void ExpectSameBucket(const MixedBucket& found, const MixedBucket& wanted,
                      storage::Aggregates aggregates = kAllAggregates) {
  const auto outline = [](const storage::Bucket& b) {
    return std::tuple(b.first.time, b.last.time, b.count, b.stale_at);
  };
  ASSERT_EQ(outline(found), outline(wanted));
  ASSERT_EQ(outline(found.WithoutHistograms()), outline(wanted.WithoutHistograms()));
  if (!wanted.WithoutHistograms().empty() && (aggregates & storage::kSum) != 0) {
    EXPECT_EQ(found.WithoutHistograms().sum, wanted.WithoutHistograms().sum);
  }
  const storage::HistogramBucket& a = found.histograms;
  const storage::HistogramBucket& b = wanted.histograms;
  ASSERT_EQ(a.count, b.count);
  if (b.empty()) return;
  ASSERT_EQ(a.aggregates, aggregates);
  EXPECT_EQ(a.times, b.times);
  EXPECT_EQ(a.has_gauges, b.has_gauges);
  EXPECT_TRUE(!a.Has(storage::kFirst) || a.first.view() == b.first.view());
  EXPECT_TRUE(!a.Has(storage::kLast) || a.last.view() == b.last.view());
  if (a.Has(storage::kSum)) {
    EXPECT_EQ(TextOfTotal(a.sum), TextOfTotal(b.sum));
  }
  if (!a.Has(storage::kIncrease)) return;
  EXPECT_EQ(a.resets, b.resets);
  EXPECT_EQ(TextOfTotal(a.lost), TextOfTotal(b.lost));
  EXPECT_EQ(a.restart == nullptr, b.restart == nullptr);
}

TEST(MixedBuckets, ComeBackFromABlockInWholeOrInPart) {
  constexpr storage::Aggregates kChoices[] = {
      kAllAggregates,    0, storage::kSum, storage::kLast, storage::kFirst | storage::kSum,
      storage::kIncrease};
  for (const HistogramShape shape : AllHistogramShapes()) {
    for (const uint64_t float_every : {0, 3}) {
      SCOPED_TRACE(fmt::format("shape {}, {}", static_cast<int>(shape), float_every));
      const HistogramSamples samples = MakeHistograms(shape, 90, 1, -400'000, 25'000);
      const MixedBuckets buckets = RollUpWithFloats(samples.span(), kMinuteMs, float_every);
      for (const storage::Aggregates aggregates : kChoices) {
        Bytes bytes;
        const codecs::Block block = EncodeBuckets(buckets, kMinuteMs, aggregates, {}, bytes);
        for (const IndexRange part : {IndexRange{0, buckets.size()}, {7, 19}}) {
          const TimeRange times{buckets[part.begin].last.time, buckets[part.end - 1].last.time};
          MixedBuckets decoded;
          Must(DecodeBuckets(block, kMinuteMs, storage::WholeBuckets(times, kMinuteMs),
                             kAllAggregates, decoded));
          ASSERT_EQ(decoded.size(), part.end - part.begin);
          for (size_t i = 0; i < decoded.size(); ++i)
            ExpectSameBucket(decoded[i], buckets[part.begin + i], aggregates);
          if (HasFailure()) return;
        }
      }
    }
  }
}

TEST(MixedBuckets, SurviveDamage) {
  std::mt19937_64 random(1);
  const HistogramSamples samples = MakeHistograms(HistogramShape::kResets, 40, 1);
  Bytes bytes;
  const codecs::Block block = EncodeBuckets(RollUpWithFloats(samples.span(), kMinuteMs, 5),
                                            kMinuteMs, kAllAggregates, {}, bytes);
  int refused = 0;
  for (uint8_t& byte : bytes) {
    const uint8_t kept = std::exchange(byte, random());
    MixedBuckets decoded;
    if (DecodeBuckets(block, kMinuteMs, {}, kAllAggregates, decoded).ok()) {
      MixedBuckets hours;
      RollUp(decoded, kHourMs, hours);
      ASSERT_LE(hours.size(), 2);
    } else {
      ++refused;
    }
    byte = kept;
  }
  EXPECT_GT(refused, 50);
}

TEST(MixedBuckets, TakeNextToNothingWhileAHistogramIsIdle) {
  const auto size_of = [](size_t minutes) {
    const HistogramSamples samples = MakeHistograms(HistogramShape::kIdle, 4 * minutes, 1, 1);
    Bytes bytes;
    return EncodeBuckets(RollUpWithFloats(samples.span(), kMinuteMs), kMinuteMs, kAllAggregates, {},
                         bytes)
        .size_bytes();
  };
  EXPECT_LT(size_of(250), size_of(10) + 40);
}

TEST(MixedBuckets, LackASumThatHasTooManyBuckets) {
  HistogramSamples samples;
  for (int32_t row = 0; row < 24; ++row) {
    SparseHistogram histogram;
    for (int32_t i = 0; i < 9000; ++i) histogram.positive[2 * i + row % 2] = 1;
    samples.times.push_back(1 + row * 30'000);
    histogram.AddTo(samples.values);
  }
  const MixedBuckets buckets = RollUpWithFloats(samples.span(), kMinuteMs);
  const size_t fitting = NextMixedBlockSize(buckets);
  ASSERT_LT(fitting, buckets.size());
  Bytes bytes;
  MixedBuckets decoded;
  Must(DecodeBuckets(
      EncodeBuckets(std::span(buckets).first(fitting), kMinuteMs, kAllAggregates, {}, bytes),
      kMinuteMs, {}, kAllAggregates, decoded));
  EXPECT_FALSE(decoded.at(0).Has(storage::kSum));
  ExpectSameBucket(decoded[0], buckets[0], kAllAggregates & ~storage::kSum);
}

TEST(HistogramRetention, LongTiersAreFilledMergedCheckedAndExpired) {
  constexpr size_t kMinutes = 3 * storage::kPieceBuckets - 48;
  const int64_t start = kEpoch - static_cast<int64_t>(kMinutes) * kMinuteMs;
  const HistogramSamples samples =
      MakeHistograms(HistogramShape::kQuiet, 2 * kMinutes, 1, start + 1, kMinuteMs / 2);
  TestDatabase db;
  db.options.policies = {Keep(kHourMs, {{kMinuteMs}})};
  for (const IndexRange half : {IndexRange{kMinutes + 1, 2 * kMinutes}, {0, kMinutes + 1}}) {
    Must(db.TryWriteHistograms(Key("h"), samples.span().Slice(half.begin, half.end)));
    Must(db->Compact());
  }
  EXPECT_EQ(db.Read("h").size(), 120);
  const MixedBuckets minutes = db.ReadTier<MixedBucket>(Key("h"), kMinuteMs).value();
  const MixedBuckets expected = RollUpWithFloats(samples.span(), kMinuteMs);
  ASSERT_EQ(minutes.size(), kMinutes);
  for (size_t i = 0; i < kMinutes && !HasFailure(); ++i) ExpectSameBucket(minutes[i], expected[i]);
  EXPECT_TRUE(absl::IsInvalidArgument(db.TryWrite(Key("h"), {{start + 2, 1}})));

  const storage::Policies coarser = {Keep(kHourMs, {{kMinuteMs, 2 * kHourMs}, {kHourMs}})};
  EXPECT_EQ(Must(db->Preview(coarser, 1))[0].buckets_deleted, kMinutes - 120);
  db->SetPolicies(db.options.policies = coarser);
  Must(db->Compact());
  db.Restart();
  EXPECT_EQ(db->Stats().by_tier.at(kMinuteMs).buckets, 120);
  const MixedBuckets hours = db.ReadTier<MixedBucket>(Key("h"), kHourMs).value();
  ASSERT_EQ(hours.size(), kMinutes / 60);
  for (size_t i = 0; i < hours.size(); ++i) {
    EXPECT_EQ(hours[i].histograms.count, 120);
    EXPECT_TRUE(hours[i].histograms.last.view() == samples.values[120 * i + 119]);
  }
  db.Kill();
  EXPECT_THAT(Must(storage::CheckFolder(db.fs, "db")).damages, testing::IsEmpty());
}

}  // namespace
}  // namespace silverback::test
