#include "silverback/query/range_read.h"

#include <deque>
#include <numeric>
#include <random>

#include "silverback/query/series_listing.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using query::Aggregation;
using Result = std::map<std::string, Points>;

Result Drain(query::SampleStream& stream) {
  Result result;
  for (query::SeriesSlice chunk; !(chunk = Must(stream.Next())).points.empty();) {
    AppendPoints(chunk.points, result[storage::DescribeKey(chunk.key)]);
  }
  return result;
}

Points Downsample(TestDatabase& db, Aggregation aggregation, int64_t step, TimeRange range = {}) {
  const query::RangeRead query{Named("m"), range, {{step, aggregation}}, {}};
  return Drain(*Must(RunRangeRead(*db, query)))["m"];
}

TEST(Downsampling, BucketsAreOpenOnTheLeft) {
  TestDatabase db;
  db.Write(Key("m"), {{-10, 1}, {-9, 2}, {0, 4}, {1, 8}, {10, 16}, {35, 32}});
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10), (Points{{-10, 1}, {0, 6}, {10, 24}, {40, 32}}));
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10, {0, 39}), (Points{{0, 6}, {10, 24}}));
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10, {1, 9}), Points());
}

TEST(Downsampling, HoldsAtTheEndsOfTime) {
  TestDatabase db;
  db.options.max_future_ms = kMaxTime;
  db.Write(Key("m"), {{kMinTime, 1}, {kMaxTime, 2}});
  EXPECT_EQ(Downsample(db, Aggregation::kIncrease, 1), (Points{{kMaxTime, 1}}));
  EXPECT_EQ(Downsample(db, Aggregation::kSum, kMaxTime), (Points{{-kMaxTime, 1}, {kMaxTime, 2}}));
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10), (Points{{kMinTime + 8, 1}}));
}

TEST(Downsampling, CountsRisesAcrossBucketsResetsAndStaleMarkers) {
  TestDatabase db;
  db.Write(Key("m"),
           {{1000, 40}, {2000, 50}, {2500, FromBits(kStaleMarkerBits)}, {6000, 45}, {7000, 60}});
  EXPECT_EQ(Downsample(db, Aggregation::kIncrease, 5000), (Points{{5000, 10}, {10'000, 60}}));
  EXPECT_EQ(Downsample(db, Aggregation::kRate, 5000), (Points{{5000, 10}, {10'000, 12}}));
  EXPECT_EQ(Downsample(db, Aggregation::kIncrease, 5000, {10'000, 10'000}), (Points{{10'000, 60}}));
  EXPECT_EQ(Downsample(db, Aggregation::kCount, 5000), (Points{{5000, 2}, {10'000, 2}}));
}

TEST(Downsampling, HandlesNaNAndHugeValues) {
  TestDatabase db;
  db.Write(Key("m"),
           {{1, kNaN}, {2, 3}, {11, 1.7e308}, {12, 1.7e308}, {21, 1e100}, {22, 1}, {23, -1e100}});
  EXPECT_EQ(Downsample(db, Aggregation::kMin, 10)[0].second, 3);
  EXPECT_TRUE(std::isnan(Downsample(db, Aggregation::kSum, 10)[0].second));
  EXPECT_EQ(Downsample(db, Aggregation::kAvg, 10)[1].second, 1.7e308);
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10)[1].second, HUGE_VAL);
  EXPECT_EQ(Downsample(db, Aggregation::kSum, 10)[2].second, 1);
}

TEST(Downsampling, AgreesWithTheDefinitionAcrossBlocks) {
  std::mt19937 random(1);
  TestDatabase db;
  Points samples;
  for (int64_t time = -50'000'000; time < 50'000'000; time += 1 + random() % 30'000) {
    samples.emplace_back(time, random() % 1000);
  }
  db.Write(Key("m"), {samples.begin(), samples.begin() + 5000});
  Must(db->Compact());
  db.Write(Key("m"), {samples.begin() + 4000, samples.end()});

  for (const int64_t step : {7'000, 60'000, 9'000'000}) {
    std::map<int64_t, std::vector<double>> buckets;
    std::map<int64_t, double> rises;
    for (size_t i = 0; i < samples.size(); ++i) {
      const auto [time, value] = samples[i];
      const auto stamp =
          static_cast<int64_t>(std::ceil(static_cast<double>(time) / static_cast<double>(step))) *
          step;
      buckets[stamp].push_back(value);
      if (i > 0)
        rises[stamp] += value - (value < samples[i - 1].second ? 0 : samples[i - 1].second);
    }
    std::map<Aggregation, Points> expected;
    for (const auto& [stamp, values] : buckets) {
      const double sum = std::reduce(values.begin(), values.end());
      expected[Aggregation::kMin].emplace_back(stamp, std::ranges::min(values));
      expected[Aggregation::kMax].emplace_back(stamp, std::ranges::max(values));
      expected[Aggregation::kSum].emplace_back(stamp, sum);
      expected[Aggregation::kCount].emplace_back(stamp, values.size());
      expected[Aggregation::kAvg].emplace_back(stamp, sum / static_cast<double>(values.size()));
      expected[Aggregation::kFirst].emplace_back(stamp, values.front());
      expected[Aggregation::kLast].emplace_back(stamp, values.back());
    }
    expected[Aggregation::kIncrease].assign(rises.begin(), rises.end());
    for (const auto& [aggregation, points] : expected) {
      EXPECT_EQ(Downsample(db, aggregation, step), points)
          << static_cast<int>(aggregation) << " by " << step;
    }
  }
}

TEST(Grouping, CombinesSeriesThatShareLabels) {
  TestDatabase db;
  db.Write(Key("m", {{"dc", "x"}, {"host", "1"}}), {{1, 1}, {11, 2}});
  db.Write(Key("m", {{"dc", "x"}, {"host", "2"}}), {{12, 4}, {21, 8}});
  db.Write(Key("m", {{"host", "3"}}), {{1, 16}});
  query::RangeRead query{Named("m"), {}, {{10, Aggregation::kLast}}, query::Grouping{{"dc"}}};
  EXPECT_EQ(Drain(*Must(RunRangeRead(*db, query))),
            (Result{{R"({dc="x"})", {{10, 1}, {20, 6}, {30, 8}}}, {"{}", {{10, 16}}}}));
  query.grouping = {{"__name__"}, Aggregation::kMax};
  EXPECT_EQ(Drain(*Must(RunRangeRead(*db, query))), (Result{{"m", {{10, 16}, {20, 4}, {30, 8}}}}));
}

TEST(Grouping, GivesALongGroupInBoundedChunks) {
  TestDatabase db;
  std::map<int64_t, double> expected;
  for (const int64_t step : {3, 2}) {
    Points points;
    for (int64_t time = 0; time < 200'000; time += step)
      ++expected[points.emplace_back(time, 1).first];
    db.Write(Key("m", {{"step", std::to_string(step)}}), points);
  }
  const auto stream =
      Must(query::RunRangeRead(*db, {Named("m"), {}, {{1, Aggregation::kSum}}, query::Grouping()}));
  Points points;
  for (query::SeriesSlice chunk; !(chunk = Must(stream->Next())).points.empty();) {
    EXPECT_LE(chunk.points.size(), 65'536);
    AppendPoints(chunk.points, points);
  }
  EXPECT_TRUE(points == Points(expected.begin(), expected.end()));
}

TEST(RangeRead, StopsWhenInterrupted) {
  TestDatabase db;
  db.Write(Key("m"), {{1, 1}});
  const query::RangeRead query{Named("m"), {}, {{1, Aggregation::kSum}}, query::Grouping()};
  Status verdict;
  const auto stream = Must(RunRangeRead(*db, query, [&] { return verdict; }));
  verdict = absl::CancelledError("gone");
  EXPECT_TRUE(Fails(stream->Next(), StatusCode::kCancelled, "gone"));
  EXPECT_TRUE(
      Fails(RunRangeRead(*db, query, [&] { return verdict; }), StatusCode::kCancelled, "gone"));
}

// Writes series whose keys have random lengths, with one sample each, and returns the keys.
std::vector<std::string> WriteRandomSeries(TestDatabase& db, std::mt19937& random, int count) {
  std::vector<std::string> keys;
  for (int i = 0; i < count; ++i) {
    const std::string id = fmt::format("{}{}-{}", random(), std::string(random() % 300, 'x'), i);
    keys.push_back(Key("m", {{"group", std::to_string(i % 3)}, {"id", id}}));
    db.Write(keys.back(), {{1, i}});
  }
  std::ranges::sort(keys, storage::KeyLess);
  return keys;
}

TEST(RangeRead, GivesEverySeriesInOrderThoughTheKeysExceedTheBudget) {
  std::mt19937 random(1);
  TestDatabase db;
  const std::vector<std::string> keys = WriteRandomSeries(db, random, 300);
  for (const uint64_t limit : {4000, 20'000, 1'000'000}) {
    query::Budget budget({.memory_bytes = limit}, NeverInterrupt, {});
    const auto stream = Must(query::ReadLastSamples(*db, {}, {}, NeverInterrupt, budget));
    std::vector<std::string> found;
    for (query::SeriesSlice slice; !(slice = Must(stream->Next())).points.empty();)
      found.emplace_back(slice.key);
    EXPECT_EQ(found, keys) << limit;
  }
}

TEST(SortedSelection, LeavesRoomForManyOthers) {
  std::mt19937 random(1);
  TestDatabase db;
  db.options.shard_count = 8;
  WriteRandomSeries(db, random, 1000);
  Quota shared(400'000);
  query::Budget budget({.memory_bytes = shared.limit(), .shared_memory = &shared}, NeverInterrupt,
                       {});
  std::deque<query::SortedSelection> open;
  for (uint32_t i = 0; i < 16; ++i) {
    const std::optional<uint32_t> shard = i < 8 ? std::optional(i) : std::nullopt;
    open.push_back(Must(query::SortedSelection::Open(*db, {}, {}, NeverInterrupt, budget, shard)));
  }
  budget.ReturnSurplus();
  EXPECT_TRUE(QuotaReservation(shared).GrowTo(shared.limit() / 3));
}

TEST(Grouping, HoldsOnlyTheLabelsOfTheGroups) {
  std::mt19937 random(1);
  TestDatabase db;
  WriteRandomSeries(db, random, 300);
  query::RangeRead query{Named("m"), {}, {{1, Aggregation::kSum}}, query::Grouping{{"group"}}};
  query::Budget budget({.memory_bytes = 70'000}, NeverInterrupt, {});
  EXPECT_EQ(Drain(*Must(RunRangeRead(*db, query, NeverInterrupt, budget))),
            Drain(*Must(RunRangeRead(*db, query))));
  query.grouping->labels = {"id"};
  EXPECT_TRUE(Fails(RunRangeRead(*db, query, NeverInterrupt, budget),
                    StatusCode::kResourceExhausted, "select fewer series"));
}

TEST(Downsampling, SelectsASeriesWhoseSamplesAreAllBeforeTheFirstStamp) {
  TestDatabase db;
  db.Write(Key("m"), {{1, 5}, {2, 7}});
  EXPECT_EQ(Downsample(db, Aggregation::kSum, kHourMs, {kHourMs, kHourMs}),
            (Points{{kHourMs, 12}}));
}

TEST(Listing, GivesTheFirstEntriesWithinItsLimits) {
  std::mt19937 random(1);
  TestDatabase db;
  const std::vector<std::string> keys = WriteRandomSeries(db, random, 100);
  for (int round = 0; round < 30; ++round) {
    const size_t before = random() % keys.size();
    const query::Listing listing{
        {{}, Named("m")}, {}, keys[before], random() % 40, random() % 8000};
    std::vector<std::string> expected;
    for (size_t i = before + 1, bytes = 0; i < keys.size() && expected.size() < listing.limit;
         ++i) {
      expected.push_back(keys[i]);
      if (bytes >= listing.max_bytes) break;
      bytes += keys[i].size();
    }
    EXPECT_EQ(Must(ListSeries(*db, listing)), expected) << round;
  }
}

TEST(Listing, IsHeldToItsOwnBudgetAndToTheSharedOne) {
  std::mt19937 random(1);
  TestDatabase db;
  WriteRandomSeries(db, random, 100);
  Quota shared(20'000);
  const auto list = [&](query::Listed what, size_t limit) {
    query::Budget budget({.memory_bytes = 20'000, .shared_memory = &shared}, NeverInterrupt, {});
    query::Listing listing;
    listing.limit = limit;
    return List(*db, what, "id", listing, budget);
  };
  for (const query::Listed what : {query::Listed::kSeries, query::Listed::kLabelValues}) {
    EXPECT_TRUE(Fails(list(what, SIZE_MAX), StatusCode::kResourceExhausted, "set a limit"));
    EXPECT_EQ(Must(list(what, 10)).size(), 10);
    const QuotaReservation others(shared, shared.Take(19'900) ? 19'900 : 0);
    EXPECT_TRUE(Fails(list(what, 10), StatusCode::kUnavailable, "other queries"));
  }
}

TEST(Listing, CountsOnlySeriesWithSamplesInTheRange) {
  using Strings = std::vector<std::string>;
  TestDatabase db;
  db.Write(Key("a", {{"x", "1"}}), {{1, 1}, {100, 1}});
  db.Write(Key("bb", {{"x", "2"}}), {{50, 1}});
  db.Write(Key("c", {{"y", "3"}}), {{50, 1}});
  db.Write(Key("deleted", {{"z", "4"}}), {{50, 1}});
  Must(db->Compact());
  Must(db->Delete(Named("deleted"), {}));

  query::Listing listing;
  EXPECT_EQ(Must(ListLabelValues(*db, "__name__", listing)), (Strings{"a", "bb", "c"}));
  EXPECT_EQ(Must(ListLabelNames(*db, listing)), (Strings{"__name__", "x", "y"}));
  listing.range = {40, 60};
  EXPECT_EQ(Must(ListLabelValues(*db, "x", listing)), Strings{"2"});
  listing.limit = 1;
  EXPECT_EQ(Must(ListSeries(*db, listing)), Strings{Key("bb", {{"x", "2"}})});
  listing.after = Key("bb", {{"x", "2"}});
  EXPECT_EQ(Must(ListSeries(*db, listing)), Strings{Key("c", {{"y", "3"}})});
}

TEST(Listing, FindsTheExtent) {
  TestDatabase db;
  const auto extent = [&](const char* name) {
    return Must(query::FindExtent(*db, std::array{Named(name)}));
  };
  db.Write(Key("a", {{"x", "1"}}), {{-7, 1}, {5, 1}, {100, 1}});
  Must(db->Compact());
  db.Write(Key("a", {{"x", "2"}}), {{0, 1}, {101, 1}});
  db.Write(Key("oldest"), {{kMinTime, 1}});
  EXPECT_EQ(extent("a"), (TimeRange{-7, 101}));
  EXPECT_EQ(extent("oldest"), (TimeRange{kMinTime, kMinTime}));
  EXPECT_EQ(extent("none"), std::nullopt);
  Must(db->Delete(Named("a"), {kMinTime, 0}));
  EXPECT_EQ(extent("a"), (TimeRange{5, 101}));
}

}  // namespace
}  // namespace silverback::test
