// One reader serves streaming and whole-series reads from one cache of decoded times. These tests
// mix the two over series whose times agree in some blocks and differ in others.
#include "silverback/query/scan/series_reader.h"

#include <random>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

class SharedTimes : public testing::TestWithParam<int> {
 protected:
  static constexpr int kSeries = 12;
  // There are more blocks than a streaming read caches.
  static constexpr int kWindows = storage::TimesCache::kMaxStreamingBlocks + 3;
  static constexpr int64_t kStart = kEpoch - kWindows * kWindowMs;

  int64_t Below(int64_t limit) { return static_cast<int64_t>(random_() % limit); }

  // In most windows a series has the common times. In the others it has none, or more or fewer, or
  // as many with the same first and last.
  void WriteWindow(int series, int window) {
    const int64_t variant = series < 3 ? 0 : Below(12);
    if (variant == 1) return;
    const int64_t count = variant == 2 ? 1 + Below(60) : 20;
    Points points;
    for (int64_t i = 0; i < count; ++i) {
      const int64_t jitter = variant == 3 && i == 7 ? 1 + Below(3) : 0;
      const int64_t time = kStart + window * kWindowMs + 1000 + i * 15'000 + jitter;
      const auto value = static_cast<double>(series % 3 == 0 ? series : Below(1000));
      points.emplace_back(time, value);
      expected_[series][time] = value;
    }
    db_.Write(Key(Name(series)), points);
  }

  void Populate() {
    for (int window = 0; window < kWindows; ++window) {
      for (int series = 0; series < kSeries; ++series) WriteWindow(series, window);
      if (window == kWindows - 2) Must(db_->Compact());
    }
    // An overwrite and a deletion make two of the series merge their blocks as they are read.
    db_.Write(Key(Name(4)), {{kStart + 16'000, -1}});
    expected_[4][kStart + 16'000] = -1;
    const TimeRange deleted{kStart + kWindowMs + 30'000, kStart + kWindowMs + 90'000};
    Must(db_->Delete(Named(Name(2)), deleted));
    std::erase_if(expected_[2], [&](const auto& point) { return deleted.Contains(point.first); });
  }

  static std::string Name(int64_t series) { return fmt::format("s{}", series); }

  Points Expected(int64_t series, TimeRange range) const {
    Points points;
    for (const auto& [time, value] : expected_[series]) {
      if (range.Contains(time)) points.emplace_back(time, value);
    }
    return points;
  }

  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
  TestDatabase db_;
  std::map<int64_t, double> expected_[kSeries];
};

TEST_P(SharedTimes, StreamingAndWholeReadsAgree) {
  Populate();
  query::Budget budget({}, NeverInterrupt, std::chrono::steady_clock::now());
  query::UsageCounter usage(budget);
  query::MemoryReservation memory(budget);
  query::SeriesReader reader(*db_);
  std::map<uint64_t, std::vector<int64_t>> times_by_version;
  int reused_versions = 0;
  TimeRange range;
  for (int round = 0; round < 600; ++round) {
    SCOPED_TRACE(round);
    if (Below(10) == 0) {
      const int64_t first = kStart + Below(kWindows) * kWindowMs + Below(300'000);
      range = Below(3) == 0 ? TimeRange() : TimeRange{first, first + Below(kWindows * kWindowMs)};
    }
    const int64_t series = Below(kSeries);
    const Points expected = Expected(series, range);
    Must(reader.OpenRaw(Must(db_->Find(Key(Name(series)))), range));
    Points points;
    const int64_t way = Below(5);
    if (way == 0) {
      const std::optional<Sample> last = Must(reader.Last(range));
      ASSERT_EQ(last.has_value(), !expected.empty());
      if (last) {
        ASSERT_EQ((Points{{last->time, last->value}}), Points{expected.back()});
      }
      continue;
    }
    if (way == 1) {
      for (SampleSpan more; !(more = Must(reader.Next())).empty();) AppendPoints(more, points);
    } else {
      const query::SeriesView view = Must(reader.ReadAll(usage, memory));
      const Samples samples = view.Copy();
      AppendPoints(samples.span(), points);
      if (view.times_version != 0) {
        const auto [known, is_new] = times_by_version.emplace(view.times_version, samples.times);
        ASSERT_EQ(known->second, samples.times);
        reused_versions += is_new ? 0 : 1;
      }
    }
    ASSERT_EQ(points, expected);
  }
  EXPECT_GT(reused_versions, 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, SharedTimes, testing::Range(1, 6));

TEST(SeriesReader, ReadsBothKindsWithinTheLimits) {
  const Points written = {{1, 1},
                          {2, HistogramTokens::Numbered(2)},
                          {3, 3},
                          {4, HistogramTokens::Numbered(4)},
                          {5, FromBits(kStaleMarkerBits)}};
  TestDatabase db;
  db.Write(Key("m"), {{2, 2}});
  Must(db->Compact());
  db.Write(Key("m"), written);
  query::SeriesReader reader(*db);
  Must(reader.OpenRaw(Must(db->Find(Key("m"))), {}));
  ASSERT_TRUE(reader.has_histograms());
  const auto bits_of = [](const MixedSpan& samples) {
    Points points;
    AppendPoints(samples, points);
    return BitsOfPoints(points);
  };
  const auto read_all = [&](const query::Limits& limits) -> StatusOr<PointBits> {
    query::Budget budget(limits, NeverInterrupt, std::chrono::steady_clock::now());
    query::UsageCounter usage(budget);
    query::MemoryReservation memory(budget);
    reader.Seek({});
    SB_ASSIGN_OR_RETURN(const MixedSpan all, reader.ReadAllMixed(usage, memory));
    return bits_of(all);
  };
  EXPECT_EQ(Must(read_all({})),
            BitsOfPoints({written[0], written[2], written[4], written[1], written[3]}));
  EXPECT_TRUE(absl::IsResourceExhausted(read_all({.memory_bytes = 300}).status()));

  EXPECT_EQ(bits_of(Must(reader.LastMixed({1, 4}))), BitsOfPoints({written[3]}));
  EXPECT_FALSE(Must(reader.Last({1, 4})));
  EXPECT_EQ(Must(reader.Last({1, 3})).value_or(Sample()).time, 3);
  EXPECT_FALSE(Must(reader.LastLiveBefore(6, std::nullopt)));
  EXPECT_EQ(Must(reader.RangeToCopy({{6, 9}, storage::FetchHints::Scope::kAndSampleBefore})),
            (TimeRange{4, 9}));
}

}  // namespace
}  // namespace silverback::test
