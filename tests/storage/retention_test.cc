#include <random>

#include "silverback/storage/rollup/bucket_codec.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

// Returns one sample a minute, up to now.
Points Minutes(const TestDatabase& db, std::span<const double> values) {
  Points points;
  for (const double value : values) {
    points.emplace_back(
        db.clock.NowMs() - (std::ssize(values) - 1 - std::ssize(points)) * kMinuteMs, value);
  }
  return points;
}

TEST(Buckets, ComeBackFromABlockToTheBitAndSurviveDamage) {
  std::mt19937_64 random(1);
  const auto fields = [](const storage::Bucket& b) {
    const std::array values{b.first.value, b.last.value, b.sum, b.min, b.max, b.lost};
    return std::tuple(b.first.time, b.last.time, b.count, b.stale_at,
                      BitsOf(b.empty() ? decltype(values){} : values));
  };
  for (const Shape shape : AllShapes()) {
    Samples samples;
    int64_t time = -1'000'000;
    const bool has_markers = random() % 2 == 0;
    for (const double value : MakeValues(shape, 900, 1)) {
      time += 1 + static_cast<int64_t>(random() % 30'000);
      samples.Add(time, has_markers && random() % 3 == 0 ? FromBits(kStaleMarkerBits) : value);
    }
    storage::Buckets buckets;
    RollUp(samples.span(), kMinuteMs, buckets);
    Bytes bytes;
    const codecs::Block block =
        EncodeBuckets(buckets, kMinuteMs, storage::kAllAggregates, {}, bytes);
    storage::Buckets decoded;
    Must(DecodeBuckets(block, kMinuteMs, {}, storage::kAllAggregates, decoded));
    ASSERT_EQ(decoded.size(), buckets.size());
    for (size_t i = 0; i < buckets.size(); ++i) ASSERT_EQ(fields(decoded[i]), fields(buckets[i]));

    for (int round = 0; round < 100; ++round) {
      uint8_t& byte = bytes[random() % bytes.size()];
      const uint8_t kept = std::exchange(byte, random());
      decoded.clear();
      if (DecodeBuckets(block, kMinuteMs, {}, storage::kAllAggregates, decoded).ok()) {
        ASSERT_TRUE(std::ranges::is_sorted(decoded, {}, [](const auto& b) { return b.last.time; }));
      }
      byte = kept;
    }
  }
}

TEST(Buckets, CountAResetBetweenTwoOfThem) {
  const Samples samples{{10'000, 20'000, 70'000, 80'000}, {40, 50, 45, 60}};
  storage::Buckets minutes;
  storage::Buckets hours;
  RollUp(samples.span(), kMinuteMs, minutes);
  RollUp(minutes, kHourMs, hours);
  ASSERT_EQ(minutes.size(), 2);
  EXPECT_EQ(hours.at(0).increase(), 70);
}

TEST(Retention, TheFirstPolicyThatMatchesAppliesAndOthersKeepAll) {
  TestDatabase db;
  const Points points = Minutes(db, MakeValues(Shape::kDecimalWalk, 600, 1));
  for (const char* name : {"a", "b", "c"}) db.Write(Key(name), points);
  storage::Policies policies = {Keep(kHourMs), Keep(2 * kHourMs)};
  policies[0].selector = Named("a");
  policies[0].codec = Must(codecs::CodecChoice::Named("fpc"));
  policies[1].selector = {
      Must(storage::Matcher::Make("__name__", storage::MatchOp::kRegex, "a|b"))};

  const auto effects = Must(db->Preview(policies, 5));
  EXPECT_EQ(effects[0].samples_deleted, 540);
  EXPECT_THAT(effects[1].first_keys, testing::ElementsAre(Key("b")));
  EXPECT_EQ(effects[1].samples_deleted, 480);
  EXPECT_EQ(effects[2].series, 1);
  EXPECT_EQ(db.Read("a").size(), 600);

  db->SetPolicies(policies);
  Must(db->Compact());
  EXPECT_EQ(db.Read("a"), Points(points.end() - 60, points.end()));
  EXPECT_EQ(db.Read("b").size(), 120);
  EXPECT_EQ(db.Read("c").size(), 600);
  EXPECT_EQ(db->Stats().by_codec.at(codecs::ValueCodecId::kFpc).samples, 60);
}

TEST(Retention, RefusesByNameWhatItCannotKeep) {
  TestDatabase db;
  db.options.policies = {Keep(kHourMs, {{kHourMs, kDayMs}})};
  const int64_t old = kEpoch - 5 * kHourMs;
  db.Write(Key("m"), {{old + 100, 1}, {old + 200, 2}});
  Must(db->Compact());

  storage::WriteBatch batch;
  for (const int64_t time : {old - kDayMs, old + 50, old + 100, old + 150, old + 250, kEpoch})
    batch.samples.Add(time, 9);
  batch.EndRun(batch.Own(Key("m")));
  batch.samples.Add(old - kDayMs, 9);
  batch.EndRun(batch.Own(Key("never")));
  EXPECT_EQ(Must(db->Write(batch)), 3);
  const auto& entries = batch.refusals.entries();
  EXPECT_EQ(entries[static_cast<size_t>(storage::RefusalReason::kExpired)].samples, 2);
  const auto& [count, example] = entries[static_cast<size_t>(storage::RefusalReason::kRolledUp)];
  EXPECT_EQ(count, 2);
  EXPECT_THAT(example, testing::HasSubstr("1h rollup"));
  EXPECT_EQ(db->Stats().series, 1);
}

TEST(Retention, AJumpOfTheClockWipesNothing) {
  constexpr int64_t kTenYears = 3650 * kDayMs;
  for (const bool while_down : {false, true}) {
    TestDatabase db;
    db.options.policies = {Keep(kDayMs, {{kHourMs, 30 * kDayMs}})};
    db.Write(Key("m"), Minutes(db, MakeValues(Shape::kDecimalWalk, 600, 1)));
    db.clock.Jump(kTenYears);
    if (while_down) db.Restart();
    db.Write(Key("m"), {{db.clock.NowMs(), 1}});
    Must(db->Compact());
    db.Restart();
    Must(db->Compact());
    EXPECT_EQ(db.Read("m").size(), 601);

    // If the new time lasts, what is written under it expires on time, and the rest no sooner.
    db.clock.Advance(2 * kDayMs);
    Must(db->Compact());
    EXPECT_EQ(db.Read("m").size(), 0);
    EXPECT_EQ(db->Stats().by_tier.at(kHourMs).buckets, 11);
    db.clock.Jump(-kTenYears);
    EXPECT_EQ(db->retention_time().pending_jump_ms, 0);
  }
}

TEST(Retention, GoesOnOnceAClockThatWasSetBackIsCorrected) {
  for (const int64_t back : {5 * kHourMs, 3650 * kDayMs}) {
    for (const bool restarts : {false, true}) {
      TestDatabase db;
      db.options.policies = {Keep(kDayMs)};
      db.Write(Key("m"), {{kEpoch, 1}});
      const auto jump_and_run = [&](int64_t jump, int64_t run) {
        db.clock.Jump(jump);
        if (restarts) db.Restart();
        Must(db->Compact());
        db.clock.Advance(run);
        Must(db->Compact());
      };
      jump_and_run(0, 22 * kHourMs);
      jump_and_run(-back, kHourMs);
      jump_and_run(back, 0);
      EXPECT_EQ(db->retention_time().pending_jump_ms, 0);
      // The correction is spent, so the same jump is not trusted twice.
      jump_and_run(back, 0);
      EXPECT_EQ(db->retention_time().pending_jump_ms, back);
      EXPECT_EQ(db.Read("m").size(), 1);
      jump_and_run(-back, 2 * kHourMs);
      EXPECT_EQ(db.Read("m").size(), 0);
    }
  }
}

TEST(Retention, DistrustsAReturnToATimeThatHadLastedLess) {
  constexpr int64_t kTenYears = 3650 * kDayMs;
  TestDatabase db;
  db.options.policies = {Keep(30 * kDayMs)};
  const auto pending_after = [&](int64_t jump, int64_t run) {
    db.clock.Jump(jump);
    Must(db->Compact());
    db.clock.Advance(run);
    Must(db->Compact());
    return db->retention_time().pending_jump_ms;
  };
  // The server starts under a clock that is far ahead, and that clock comes back after a week.
  pending_after(0, kHourMs);
  pending_after(-kTenYears, 7 * kDayMs);
  db.Write(Key("m"), {{db.clock.NowMs(), 1}});
  EXPECT_EQ(pending_after(kTenYears, 6 * kDayMs), kTenYears);
  EXPECT_EQ(db.Read("m").size(), 1);
  EXPECT_EQ(pending_after(0, kDayMs), 0);
}

TEST(Retention, LossNeverCompounds) {
  using enum codecs::ValueCodecId;
  for (const codecs::ValueCodecId codec : {kPmc, kSwing, kModelar}) {
    std::mt19937_64 random(1);
    TestDatabase db;
    db.options.policies = {
        WithLoss(Keep(2 * kDayMs), kHourMs, codec, codecs::ErrorBound::Absolute(0.5))};
    std::map<int64_t, double> written;
    double level = 0;
    size_t changed = 0;
    for (int round = 0; round < 40; ++round) {
      db.clock.Advance(100 * kMinuteMs);
      std::vector<double> values(100);
      for (double& value : values)
        value = level += std::generate_canonical<double, 64>(random) - 0.45;
      Points points = Minutes(db, values);
      points.emplace_back(db.clock.NowMs() - static_cast<int64_t>(random() % kDayMs), level);
      db.Write(Key("m"), points);
      for (const auto& [time, value] : points) written[time] = value;
      if (round % 7 == 3)
        Must(db->Delete(Named("m"),
                        {db.clock.NowMs() - 5 * kHourMs, db.clock.NowMs() - 4 * kHourMs}));
      if (round % 5 == 4) db.Restart();
      Must(round % 3 == 0 ? db->Compact() : db->CompactIfDue());
      for (const auto& [time, value] : db.Read("m")) {
        ASSERT_NEAR(value, written.at(time), time > db.clock.NowMs() - kHourMs ? 0 : 0.5);
        changed += value != written.at(time) ? 1 : 0;
      }
    }
    EXPECT_GT(changed, 20'000);
    EXPECT_LT(db->Stats().sample_bytes, 4 * db.Read("m").size());
  }
}

TEST(Retention, MemoryAndDiskLevelOffUnderChurn) {
  constexpr int kSeries = 40;
  TestDatabase db;
  db.options.policies = {Keep(kDayMs, {{kHourMs, 5 * kDayMs}, {6 * kHourMs, 20 * kDayMs}})};
  std::mt19937_64 random(1);
  // The peaks of series, memory and disk, by ten days.
  std::array<std::array<uint64_t, 3>, 6> peaks{};
  for (int64_t turn = 0; turn < 60 * 6; ++turn) {
    db.clock.Advance(4 * kHourMs);
    const int64_t day = turn / 6;
    for (int i = 0; i < kSeries; ++i) {
      Points points;
      for (int64_t back = 11; back >= 0; --back)
        points.emplace_back(db.clock.NowMs() - back * 20 * kMinuteMs, random() % 100);
      db.Write(Key("m", {{"pod", std::to_string(day * kSeries / 10 + i)}}), points);
    }
    Must(db->CompactIfDue());
    const storage::StorageStats stats = db->Stats();
    uint64_t disk = 0;
    for (const auto& [path, bytes] : db.fs.Contents()) disk += bytes.size();
    const uint64_t now[] = {stats.series,
                            stats.index_memory + stats.open_memory + stats.sealed_memory, disk};
    for (size_t i = 0; i < 3; ++i) peaks[day / 10][i] = std::max(peaks[day / 10][i], now[i]);
  }
  for (size_t i = 0; i < 3; ++i) {
    EXPECT_GT(peaks[3][i], peaks[0][i]);
    EXPECT_LE(peaks[5][i], peaks[3][i] * 105 / 100) << i;
  }
}

}  // namespace
}  // namespace silverback::test
