// How series end, what that frees, and what a crash meanwhile leaves of them.
#include <random>

#include "tests/support/policies.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// Writes the current time to so many series of one deployment, and returns the refusals.
storage::Refusals WritePods(TestDatabase& db, int64_t deployment, int count) {
  storage::WriteBatch batch;
  for (int pod = 0; pod < count; ++pod) {
    batch.samples.Add(db.clock.NowMs(), 1);
    batch.EndRun(batch.Own(Key("up", {{"pod", fmt::format("{}-{}", deployment, pod)}})));
  }
  Must(db->Write(batch));
  return batch.refusals;
}

uint64_t RefusedFor(storage::RefusalReason reason, const storage::Refusals& refusals) {
  return refusals.entries()[static_cast<size_t>(reason)].samples;
}

TEST(EndedSeries, EndOnlyOnceTheirSamplesAreOldAndTheirWritesHaveStopped) {
  TestDatabase db;
  db.Write(Key("recent"), {{kEpoch, 1}});
  for (int64_t minute = 1; minute <= 91; ++minute) {
    db.clock.Advance(kMinuteMs);
    Must(db->CompactIfDue());
    db.Write(Key("imported"), {{minute, 1}});
    if (minute != 89) continue;
    Must(db->Compact());
    EXPECT_EQ(db->Stats().live_series, 2);
  }
  Must(db->Compact());
  EXPECT_FALSE(db->IsLive(Key("recent")));
  EXPECT_TRUE(db->IsLive(Key("imported")));
  EXPECT_EQ(db->Stats().series, 2);
}

TEST(EndedSeries, HourlyChurnFitsAMemoryLimitThatTooManyLiveSeriesDoNot) {
  constexpr int kPods = 300;
  constexpr int kHours = 10;
  // Without the background job, a write that finds no room has to make it.
  for (const bool has_job : {true, false}) {
    SCOPED_TRACE(has_job);
    TestDatabase db;
    db.options.memory.limit = 800'000;
    for (int64_t half_hour = 0; half_hour < 2 * kHours; ++half_hour) {
      ASSERT_EQ(WritePods(db, half_hour / 2, kPods).total(), 0) << half_hour;
      db.clock.Advance(30 * kMinuteMs);
      if (has_job) Must(db->CompactIfDue());
    }
    EXPECT_EQ(db->Stats().series, kHours * kPods);
    EXPECT_LE(db->Stats().live_series, 3 * kPods);

    const uint64_t refused =
        RefusedFor(storage::RefusalReason::kMemoryLimit, WritePods(db, kHours, 5 * kPods));
    EXPECT_GT(refused, kPods);
    EXPECT_LT(refused, 3 * kPods);
    EXPECT_EQ(db->Stats().live_series, 5 * kPods - refused);
  }
}

TEST(EndedSeries, AtTheMemoryLimitAnImportMakesRoomAndALaggingSenderDoesNot) {
  constexpr int kSeries = 2000;
  for (const int64_t age_ms : {30 * kMinuteMs, kDayMs}) {
    TestDatabase db;
    db.options.memory.limit = 800'000;
    int refused = 0;
    for (int series = 0; series < kSeries; ++series)
      refused += db.TryWrite(Key(std::to_string(series)), {{kEpoch - age_ms, 1}}).ok() ? 0 : 1;
    const storage::StorageStats stats = db->Stats();
    EXPECT_LT(stats.live_series, kSeries);
    EXPECT_EQ(stats.series, age_ms == kDayMs ? kSeries : stats.live_series);
    EXPECT_EQ(refused, kSeries - stats.series);
  }
}

TEST(EndedSeries, LeaveTheSeriesLimitsAndMustFitThemToReturn) {
  using storage::Options;
  for (uint64_t Options::*limit : {&Options::max_series, &Options::max_series_per_metric}) {
    TestDatabase db;
    db.options.*limit = 10;
    EXPECT_EQ(RefusedFor(storage::RefusalReason::kSeriesLimit, WritePods(db, 0, 11)), 1);
    db.clock.Advance(kWindowMs);
    EXPECT_EQ(WritePods(db, 1, 8).total(), 0);
    db.Restart();
    EXPECT_EQ(RefusedFor(storage::RefusalReason::kSeriesLimit, WritePods(db, 0, 5)), 3);
    EXPECT_EQ(db->Stats().live_series, 10);
  }
}

TEST(EndedSeries, LoseTheirLabelsWithTheLastOfTheirData) {
  TestDatabase db;
  db.options.policies = {For(Named("tiered"), Keep(kDayMs, {{kHourMs, 2 * kDayMs}})), Keep(kDayMs)};
  for (const char* name : {"raw", "tiered"}) db.Write(Key(name), {{kEpoch, 1}});
  db.EndSeries();
  ASSERT_EQ(db->Stats().live_series, 0);
  for (const size_t left : {1, 0}) {
    db.clock.Advance(kDayMs + 4 * kHourMs);
    Must(db->CompactIfDue());
    for (int start = 0; start < 2; ++start, db.Restart()) {
      EXPECT_EQ(db->Stats().series, left);
      EXPECT_EQ(Must(db->Select({})).size(), left);
      EXPECT_TRUE(Must(db->Find(Key("raw"))).empty());
    }
  }
  EXPECT_THAT(db.PathsEndingIn(".index"), testing::IsEmpty());
}

// The write comes before each disk operation of the checkpoint in turn, and the crash before each
// later one. The parameter says whether the checkpoint also expires the series' old sample.
class WriteDuringEnd : public testing::TestWithParam<bool> {
 protected:
  static void ExpectKept(TestDatabase& db) {
    const Contents contents = db.ReadAll();
    ASSERT_EQ(contents.size(), 2);
    const auto& samples = contents.at(Key("m"));
    EXPECT_TRUE(samples.contains(kNewTime));
    if (!GetParam()) {
      EXPECT_TRUE(samples.contains(1));
    }
    EXPECT_TRUE(db->IsLive(Key("m")));
    EXPECT_EQ(db->Stats().series, 2);
  }

  static constexpr int64_t kNewTime = kEpoch + kWindowMs;
};

TEST_P(WriteDuringEnd, SurvivesACrash) {
  for (int step = 0;; ++step) {
    SCOPED_TRACE(step);
    TestDatabase db;
    db.options.shard_count = 1;
    for (const char* name : {"m", "other"}) db.Write(Key(name), {{1, 1}});
    if (GetParam()) db->SetPolicies({For(Named("m"), Keep(kDayMs))});
    db.clock.Advance(kWindowMs);
    std::vector<std::map<std::string, Bytes>> crashes;
    int operations = 0;
    db.fs.SetHook([&](const std::string& path) {
      if (!path.starts_with("db/shards/")) return;
      if (operations == step) db.Write(Key("m"), {{kNewTime, 2}});
      if (operations++ >= step) crashes.push_back(db.fs.Contents());
    });
    Must(db->Close());
    db.fs.SetHook(nullptr);
    ASSERT_FALSE(db->IsLive(Key("other")));
    if (crashes.empty()) {
      EXPECT_FALSE(db->IsLive(Key("m")));
      EXPECT_GE(step, GetParam() ? 10 : 5);
      return;
    }
    crashes.push_back(db.fs.Contents());
    ExpectKept(db);
    EXPECT_EQ(db.Read("m").size(), GetParam() ? 1 : 2);
    Must(db->Close());
    crashes.push_back(db.fs.Contents());

    for (const auto& files : crashes) {
      db.Kill();
      db.fs.Restore(files);
      ExpectKept(db);
    }
    ASSERT_FALSE(HasFailure());
  }
}

INSTANTIATE_TEST_SUITE_P(WithOrWithoutExpiry, WriteDuringEnd, testing::Bool());

TEST(EndedSeries, EndAndReturnDuringAReplayThatHasToSeal) {
  TestDatabase db;
  db.options.shard_count = 1;
  db.options.policies = {Keep(kForever, {{kHourMs, kForever}})};
  for (const char* name : {"returns", "recreated", "partly", "gone"})
    db.Write(Key(name), {{1, 1}, {2, 2}});
  db.EndSeries();
  std::mt19937_64 random(1);
  for (int64_t segment = 0; segment < 3; ++segment) {
    // Only the first of the segments has the record of this series.
    Points points;
    for (int64_t i = 0; i < 300; ++i)
      points.emplace_back(segment * 200 + i, FromBits(random() >> 2));
    db.Write(Key("returns"), points);
    Must(db->Delete(Named("recreated"), {}));
    db.Write(Key("recreated"), {{segment + 5, 1}});
    if (segment == 0) Must(db->Delete(Named("gone"), {}));
    if (segment == 1) Must(db->Delete(Named("partly"), {1, 1}));
    db.Restart();
  }
  const Contents whole = db.ReadAll();
  db.Kill();
  const auto files = db.fs.Contents();

  const auto expect_whole = [&] {
    EXPECT_EQ(db.ReadAll(), whole);
    EXPECT_EQ(db->Stats().series, whole.size());
    for (const auto& [key, samples] : whole)
      EXPECT_EQ(db.ReadTier(key, kHourMs).value().back().last.time, samples.rbegin()->first);
  };
  for (int step = 0; !HasFailure(); step += 2 * kExhaustiveStride) {
    SCOPED_TRACE(step);
    db.Kill();
    db.fs.Restore(files);
    db.options.memory.limit = 12'000;
    db.fs.FailAfter(step);
    db.TryRestart().IgnoreError();
    const bool faulted = db.fs.failed();
    if (!faulted) {
      expect_whole();
      EXPECT_EQ(db->Stats().live_series, 0);
    }
    db.Kill();
    db.fs.LosePower();
    db.options.memory = {};
    EXPECT_EQ(db.ReadAll(), whole);
    Must(db->Compact());
    expect_whole();
    if (!faulted) break;
  }
}

}  // namespace
}  // namespace silverback::test
