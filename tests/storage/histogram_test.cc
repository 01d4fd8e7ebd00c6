// What is particular to histograms in storage. The model, fault and damage tests have them too.
#include "silverback/storage/memory/histogram_head.h"
#include "silverback/storage/recovery/check.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

void WriteHistograms(TestDatabase& db, const std::string& key, HistogramSpan samples) {
  storage::WriteBatch batch;
  for (size_t i = 0; i < samples.size(); ++i) batch.AddHistogram(samples.times[i], samples[i]);
  batch.EndHistogramRun(key);
  ASSERT_EQ(Must(db->Write(batch)), samples.size());
}

storage::SeriesSnapshot SnapshotOf(TestDatabase& db, const std::string& key, TimeRange range = {}) {
  return db->SnapshotSeries(Must(db->Find(key)), range);
}

HistogramSamples ReadHistograms(TestDatabase& db, const std::string& key) {
  storage::SeriesCursor cursor;
  cursor.Reset(SnapshotOf(db, key), {});
  HistogramSamples samples;
  Must(cursor.ForEachMixed([&](const MixedSpan& more) { samples.Add(more.histograms); }));
  return samples;
}

// Every `period`th sample is a float, unless that is 0. The first is just after `after`.
Points Tokens(int64_t count, int64_t after, int64_t step, int64_t period = 0) {
  Points points;
  for (int64_t i = 1; i <= count; ++i) {
    const bool is_float = period != 0 && i % period == 0;
    points.emplace_back(after + i * step,
                        is_float ? static_cast<double>(i) : HistogramTokens::Numbered(i));
  }
  return points;
}

TEST(StoredHistograms, AreExactInTheHeadTheLogTheSavedBlocksAndTheFiles) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    SCOPED_TRACE(static_cast<int>(shape));
    TestDatabase db;
    const HistogramSamples written = MakeHistograms(shape, 300, 1, kEpoch + 1, 1000);
    WriteHistograms(db, Key("h"), written.span());
    const auto expect_exact = [&] {
      EXPECT_TRUE(SameHistograms(ReadHistograms(db, Key("h")).span(), written.span()));
      const storage::StorageStats stats = db->Stats();
      EXPECT_EQ(stats.open_samples + stats.sealed_samples, written.size());
      EXPECT_GT(stats.sample_bytes, 0);
    };
    expect_exact();
    db.Restart();
    expect_exact();
    Must(db->Close());
    EXPECT_THAT(db.PathsEndingIn(".open"), testing::SizeIs(1));
    db.Restart();
    expect_exact();
    db.EndSeries();
    EXPECT_FALSE(db->IsLive(Key("h")));
    expect_exact();
    EXPECT_THAT(db->Stats().by_codec,
                testing::ElementsAre(testing::Key(codecs::ValueCodecId::kHistogramColumns)));
  }
}

TEST(StoredHistograms, AreInASnapshot) {
  TestDatabase db;
  db.Write(Key("h"), Tokens(200, kEpoch, 1000, 50));
  Must(db->Close());
  db.Write(Key("h"), Tokens(20, kEpoch + 190'000, 1000));
  const Contents whole = db.ReadAll();
  db.options.data_dir = Must(db->CreateSnapshot("s"));
  Must(db->Delete(Named("h"), {}));
  EXPECT_THAT(Must(CheckFolder(db.fs, db.options.data_dir)).damages, testing::IsEmpty());
  db.Restart();
  EXPECT_EQ(db.ReadAll(), whole);
}

TEST(StoredHistograms, ARetryOfTheLastTakesNoRoomButACorrectionWins) {
  TestDatabase db;
  const Points points = Tokens(10, kEpoch, 1000);
  db.Write(Key("h"), points);
  const storage::StorageStats before = db->Stats();
  for (int retry = 0; retry < 100; ++retry) db.Write(Key("h"), {points.back()});
  EXPECT_EQ(db->Stats().open_samples, before.open_samples);
  EXPECT_EQ(db->Stats().open_memory, before.open_memory);

  for (const double value : {HistogramTokens::Numbered(77), 1.5, points.back().second}) {
    db.Write(Key("h"), {{points.back().first, value}});
    EXPECT_EQ(ToBits(db.Read("h").back().second), ToBits(value));
  }
}

TEST(StoredHistograms, OnlyAnEqualOneCountsAsARetry) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    SCOPED_TRACE(static_cast<int>(shape));
    const HistogramSamples samples = MakeHistograms(shape, 100, 1);
    storage::OpenHistogramBlock block;
    for (size_t i = 0; i < samples.size(); ++i) {
      HistogramView last = samples.values[i];
      block.Append(samples.times[i], last);
      EXPECT_TRUE(block.EndsWith(last)) << i;
      for (size_t j = 0; j < samples.size(); j += 3) {
        HistogramView other = samples.values[j];
        other.sum = last.sum;
        other.hint = last.hint;
        EXPECT_TRUE(!block.EndsWith(other) || other == last) << i << " and " << j;
      }
      last.hint = last.hint == ResetHint::kGauge ? ResetHint::kReset : ResetHint::kGauge;
      EXPECT_FALSE(block.EndsWith(last)) << i;
    }
  }
}

TEST(StoredHistograms, ClosedBlocksTakeTurnsToShrinkOverTheNextScrapes) {
  constexpr size_t kSeries = 64;
  TestDatabase db;
  const auto key_of = [](size_t series) { return Key("h", {{"n", std::to_string(series)}}); };
  std::vector<HistogramSamples> written;
  for (size_t series = 0; series < kSeries; ++series) {
    const HistogramShape shape = AllHistogramShapes()[series % AllHistogramShapes().size()];
    written.push_back(MakeHistograms(shape, 152, series, kEpoch + 1, 1000));
    WriteHistograms(db, key_of(series), written.back().span().Slice(0, 120));
  }
  const auto recoded = [&] {
    return db->Stats().by_codec[codecs::ValueCodecId::kHistogramColumns].samples / 120;
  };
  for (size_t scrape = 120; scrape < 152; ++scrape) {
    const uint64_t before = recoded();
    for (size_t series = 0; series < kSeries; ++series)
      WriteHistograms(db, key_of(series), written[series].span().Slice(scrape, scrape + 1));
    EXPECT_LE(recoded() - before, 4);
  }
  EXPECT_EQ(recoded(), kSeries);

  const auto expect_exact = [&](size_t first) {
    for (size_t series = 0; series < kSeries; ++series) {
      EXPECT_TRUE(SameHistograms(ReadHistograms(db, key_of(series)).span(),
                                 written[series].span().Slice(first, 152)));
    }
  };
  expect_exact(0);
  Must(db->Delete(Named("h"), {kMinTime, written[0].times[9]}));
  expect_exact(10);
}

TEST(StoredHistograms, AReadOfTheLastMinutesGetsFewOfThem) {
  TestDatabase db;
  const Points points = Tokens(3000, kEpoch, 1000);
  db.Write(Key("h"), points);
  const TimeRange range{points.back().first - kMinuteMs, kMaxTime};
  storage::SeriesCursor cursor;
  cursor.Reset(SnapshotOf(db, Key("h"), range), range);
  EXPECT_LE(cursor.MaxSamples(), 240);
}

TEST(StoredHistograms, ASeriesThatAlternatesKindsFillsLongBlocks) {
  TestDatabase db;
  const Points points = Tokens(6400, kEpoch, 100, 2);
  db.Write(Key("h"), points);
  EXPECT_LT(SnapshotOf(db, Key("h")).head.size(), points.size() / 25);
  EXPECT_LT(db->Stats().open_memory, db->Stats().sample_bytes * 5 / 4);
  EXPECT_EQ(BitsOfPoints(db.Read("h")), BitsOfPoints(points));
  Must(db->Compact());
  EXPECT_EQ(BitsOfPoints(db.Read("h")), BitsOfPoints(points));
}

TEST(StoredHistograms, ASeriesThatGoesBackToFloatsStoresThemAsAnyOther) {
  TestDatabase db;
  db.Write(Key("h"), Tokens(1, kEpoch, 1));
  db.Write(Key("h"), Tokens(1000, kEpoch + 1, 1000, 1));
  EXPECT_THAT(SnapshotOf(db, Key("h")).head, testing::SizeIs(3));
}

TEST(StoredHistograms, ExpireAsFloatsDoAndAreNeverMadeLossy) {
  TestDatabase db;
  const Points points = Tokens(600, kEpoch - 600 * kMinuteMs, kMinuteMs, 100);
  db.Write(Key("h"), points);
  Must(db->Compact());
  const storage::Policies policies = {WithLoss(Keep(5 * kHourMs), kHourMs,
                                               codecs::ValueCodecId::kModelar,
                                               codecs::ErrorBound::Relative(0.01))};
  const storage::PolicyEffect effect = Must(db->Preview(policies, 1))[0];
  EXPECT_EQ(effect.samples_deleted, 300);
  EXPECT_EQ(effect.samples_made_lossy, 2);
  db->SetPolicies(policies);
  Must(db->Compact());
  EXPECT_EQ(BitsOfPoints(db.Read("h")), BitsOfPoints({points.begin() + 300, points.end()}));
  EXPECT_TRUE(Fails(db.TryWrite(Key("h"), {points[0]}), StatusCode::kInvalidArgument, "refused"));
}

// Empty buckets take a byte each in the log, and many more in an open block.
TEST(StoredHistograms, WideOnesAreSealedBeforeTheyFillTheMemory) {
  constexpr uint64_t kLimit = uint64_t{8} << 20;
  TestDatabase db;
  db.options.memory = {kLimit, [] { return uint64_t{0}; }};
  SparseHistogram wide;
  for (int32_t index = 0; index < 4000; ++index) wide.positive[index] = 0;
  HistogramSamples sample{{kEpoch + 1}, {}};
  wide.AddTo(sample.values);
  for (int series = 0; series < 100; ++series) {
    WriteHistograms(db, Key("h", {{"n", std::to_string(series)}}), sample.span());
    Must(db->CompactIfDue());
    ASSERT_LT(db->Stats().open_memory, kLimit / 3);
  }
  EXPECT_GT(db->Stats().sealed_samples, 0);
}

// A cursor copies only the first megabyte of an evicted series, and reads the rest as it goes.
TEST(StoredHistograms, AreMergedWithOverwritesAndDeletionsFromEvictedFiles) {
  TestDatabase db;
  db.options.memory = TightMemory();
  Points floats;
  std::mt19937_64 random(1);
  for (int64_t time = -150'000; time < 0; ++time)
    floats.emplace_back(time, FromBits(random() >> 2));
  db.Write(Key("h"), floats);
  Points expected = Tokens(1000, 0, 10);
  db.Write(Key("h"), expected);
  Must(db->Compact());
  for (size_t i = 0; i < expected.size(); i += 7) {
    expected[i].second = i % 2 == 0 ? 0.5 : HistogramTokens::Numbered(i + 99);
    db.Write(Key("h"), {expected[i]});
  }
  Must(db->Delete(Named("h"), {9001, kMaxTime}));
  db.EnforceMemoryLimit();
  ASSERT_GT(db->Stats().evicted_bytes, 1 << 20);
  expected.resize(900);
  expected.insert(expected.begin(), floats.begin(), floats.end());
  EXPECT_TRUE(BitsOfPoints(db.Read("h")) == BitsOfPoints(expected));
}

}  // namespace
}  // namespace silverback::test
