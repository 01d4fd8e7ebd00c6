#include "tests/support/temp_folder.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// Returns one sample a minute, with its minute as its value.
Points Minutes(int64_t from, int64_t to) {
  Points points;
  for (int64_t minute = from; minute <= to; ++minute) {
    points.emplace_back(kEpoch + minute * kMinuteMs, static_cast<double>(minute));
  }
  return points;
}

TEST(Database, StoresTheValidPartOfABatchAndCountsTheRest) {
  TestDatabase db;
  storage::WriteBatch batch;
  batch.samples.Add(kEpoch + 365 * 24 * kHourMs, 1);
  batch.samples.Add(kEpoch + kHourMs, 2);
  batch.EndRun(batch.Own(Key("good")));
  batch.samples.Add(kEpoch, 3);
  batch.samples.Add(kEpoch + 1, 4);
  batch.EndRun(batch.Own(Key("bad", {{"dc", "x"}, {"dc", "y"}})));
  batch.samples.Add(kEpoch + kHourMs + 1, 5);
  batch.EndRun(batch.Own(Key("early")));

  EXPECT_EQ(Must(db->Write(batch)), 1);
  const auto refused = [&](storage::RefusalReason reason) {
    return batch.refusals.entries()[static_cast<size_t>(reason)];
  };
  EXPECT_EQ(refused(storage::RefusalReason::kTooFarInFuture).samples, 2);
  EXPECT_EQ(refused(storage::RefusalReason::kDuplicateLabel).samples, 2);
  EXPECT_THAT(refused(storage::RefusalReason::kDuplicateLabel).example, testing::HasSubstr("bad{"));
  EXPECT_EQ(db.Read("good"), (Points{{kEpoch + kHourMs, 2}}));
  EXPECT_EQ(db->Stats().series, 1);
}

TEST(Database, TheLastWriteWinsWhateverTheOrderOfLabels) {
  std::string unsorted;
  storage::PutLabel(unsorted, {"z", "1"});
  storage::PutLabel(unsorted, {"__name__", "m"});
  const std::string sorted = Key("m", {{"z", "1"}});
  TestDatabase db;
  for (const auto& keys : {std::pair(unsorted, sorted), std::pair(sorted, unsorted)}) {
    storage::WriteBatch batch;
    batch.samples.Add(5, 1);
    batch.EndRun(keys.first);
    batch.samples.Add(5, 2);
    batch.EndRun(keys.second);
    Must(db->Write(batch));
    EXPECT_EQ(db.Read("m"), (Points{{5, 2}}));
  }
  EXPECT_EQ(db->Stats().series, 1);
}

TEST(Database, SealsAWindowAfterItsGraceAndCutsTheLog) {
  TestDatabase db;
  db.clock.Advance(123 * kMinuteMs);
  db.Write(Key("m"), Minutes(1, 123));
  db.clock.Advance(kMinuteMs);
  Must(db->CompactIfDue());
  EXPECT_EQ(db->Stats().sealed_samples, 0);

  db.clock.Advance(2 * kMinuteMs);
  Must(db->CompactIfDue());
  EXPECT_EQ(db->Stats().sealed_samples, 120);
  EXPECT_EQ(db->Stats().open_samples, 3);
  EXPECT_EQ(db->Stats().log_bytes, storage::kFileHeaderSize);
  db.Restart();
  EXPECT_EQ(db.Read("m"), Minutes(1, 123));
}

TEST(Database, CutsALongLogBySealingTheOpenWindowToo) {
  TestDatabase db;
  db.options.max_log_bytes = 100;
  db.clock.Advance(kHourMs);
  db.Write(Key("m"), Minutes(1, 60));
  Must(db->CompactIfDue());
  EXPECT_EQ(db->Stats().log_bytes, storage::kFileHeaderSize);
  EXPECT_EQ(db->Stats().sealed_samples, 60);
  db.Restart();
  EXPECT_EQ(db.Read("m"), Minutes(1, 60));
}

TEST(Database, TheLastRunOfABatchWinsInWhateverFormItsLabelsCome) {
  std::string unsorted;
  storage::PutLabel(unsorted, {"a", "b"});
  storage::PutLabel(unsorted, {"__name__", "m"});
  const std::array keys = {Key("m", {{"a", "b"}}), unsorted};
  TestDatabase db;
  for (int64_t forms = 0; forms < 8; ++forms) {
    storage::WriteBatch batch;
    for (int run = 0; run < 3; ++run) {
      batch.samples.Add(forms, run);
      batch.EndRun(keys[forms >> run & 1]);
    }
    EXPECT_EQ(Must(db->Write(batch)), 3);
    EXPECT_EQ(db.Read("m", {forms, forms}), Points({{forms, 2}}));
  }
  const Contents whole = db.ReadAll();
  db.Restart();
  EXPECT_EQ(db.ReadAll(), whole);
}

TEST(Database, KeepsFewFilesOverWeeks) {
  TestDatabase db;
  db.options.shard_count = 1;
  db.Restart();
  for (int64_t window = 0; window < 200; ++window) {
    db.clock.Advance(2 * kHourMs);
    db.Write(Key("m"), Minutes(window * 120 + 1, window * 120 + 120));
    Must(db->CompactIfDue());
    ASSERT_LE(db->Stats().block_files, 12);
  }
  EXPECT_EQ(db.Read("m"), Minutes(1, 24'000));
  EXPECT_EQ(db.Read("m", {kEpoch + 9000 * kMinuteMs, kEpoch + 9001 * kMinuteMs}),
            Minutes(9000, 9001));
}

TEST(Database, StoresSharedTimesOnce) {
  TestDatabase db;
  Points jittered;
  for (int64_t i = 0; i < 480; ++i) jittered.emplace_back(i * 15'000 + i * i % 97, 1);
  for (int series = 0; series < 400; ++series) db.Write(Key(std::to_string(series)), jittered);
  Must(db->Compact());
  EXPECT_LT(db->Stats().sample_bytes, 400 * 12);
}

TEST(Database, ForgetsADeletedSeriesAndItsHandle) {
  TestDatabase db;
  const std::string key = Key("m");
  storage::WriteBatch batch;
  batch.samples.Add(1, 1);
  batch.EndRun(key);
  Must(db->Write(batch));
  const storage::SeriesHandle handle = batch.runs[0].handle;
  Must(db->Compact());

  EXPECT_EQ(Must(db->Delete(Named("m"), {})).series, 1);
  EXPECT_EQ(Must(db->Delete(Named("m"), {})).series, 0);
  db.clock.Advance(kMinuteMs);
  Must(db->CompactIfDue());
  EXPECT_EQ(db->Stats().series, 0);
  EXPECT_EQ(db->Stats().sample_bytes, 0);

  // Others take over its slot, and the stale handle must not lead to them.
  for (int i = 0; i < 20; ++i) db.Write(Key(std::to_string(i)), {{1, 7}});
  EXPECT_EQ(db.Read(handle), Points());
  batch.Clear();
  batch.samples.Add(2, 2);
  batch.EndRun(key, handle);
  Must(db->Write(batch));
  db.Restart();
  EXPECT_EQ(db.Read("m"), (Points{{2, 2}}));
}

TEST(Database, PurgesDeletedSamplesAfterARestart) {
  TestDatabase db;
  db.Write(Key("m"), {{1, 1}, {2, 2}});
  Must(db->Compact());
  Must(db->Delete(Named("m"), {1, 1}));
  Must(db->Close());
  db.Restart();
  db.clock.Advance(kMinuteMs);
  Must(db->CompactIfDue());
  EXPECT_EQ(db->Stats().sealed_samples, 1);
}

TEST(Database, TakesNewSeriesWhileARegularExpressionRuns) {
  TestDatabase db;
  db.options.shard_count = 1;
  db.Write(Key("m", {{"a", "old"}}), {{1, 1}});
  int calls = 0;
  const auto write_meanwhile = [&] {
    return ++calls == 2 ? db.TryWrite(Key("m", {{"a", "new"}}), {{1, 1}}) : OkStatus();
  };
  const auto matcher = Must(storage::Matcher::Make("a", storage::MatchOp::kNotRegex, "n.*"));
  EXPECT_EQ(Must(db->Select({matcher}, write_meanwhile)).size(), 1);
  EXPECT_EQ(db->Stats().series, 2);
}

TEST(Database, RefusesADeletionThatNeedsNoLabel) {
  TestDatabase db;
  EXPECT_TRUE(Fails(db->Delete({}, {}), StatusCode::kInvalidArgument, "__name__=~"));
}

TEST(Database, ACursorOutlivesDeletionAndCompaction) {
  TestDatabase db;
  db.Write(Key("m"), {{1, 1}});
  Must(db->Compact());
  db.Write(Key("m"), {{2, 2}});
  storage::SeriesCursor cursor;
  cursor.Reset(db->SnapshotSeries(Must(db->Select({}))[0].handle(), {}), {});
  Must(db->Delete(Named("m"), {}));
  Must(db->Compact());
  EXPECT_EQ(Must(cursor.Next()).values[0], 1);
  EXPECT_EQ(Must(cursor.Next()).values[0], 2);
}

TEST(Database, LocksItsFolderAndKeepsItsShardCount) {
  const TempFolder folder;
  const FakeClock clock;
  storage::Options options;
  options.data_dir = folder.path() + "/a/b/";
  options.shard_count = 3;
  storage::Maintenance maintenance(options);
  const auto open = [&] {
    return storage::Database::Open(options, storage::PosixFileSystem(), clock, maintenance);
  };
  auto first = Must(open());
  EXPECT_TRUE(Fails(open(), StatusCode::kFailedPrecondition, "is in use"));
  first.reset();
  options.shard_count = 4;
  EXPECT_TRUE(Fails(open(), StatusCode::kFailedPrecondition, "has 3 shards"));
  options.shard_count.reset();
  EXPECT_EQ(Must(open())->shard_count(), 3);
}

}  // namespace
}  // namespace silverback::test
