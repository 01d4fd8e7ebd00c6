#include <random>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

std::string RefusalOf(TestDatabase& db, const std::string& key, storage::RefusalReason reason) {
  storage::WriteBatch batch;
  batch.samples.Add(1, 1);
  batch.EndRun(key);
  Must(db->Write(batch));
  return batch.refusals.entries()[static_cast<size_t>(reason)].example;
}

TEST(Memory, TheOldestFilesLeaveFirstAndReadTheSame) {
  TestDatabase db;
  uint64_t used = 0;
  db.options.shard_count = 1;
  db.options.memory = {uint64_t{100} << 20, [&] { return used; }};
  std::mt19937_64 random(1);
  for (int64_t round = 0; round < 4; ++round) {
    for (int series = 0; series < 3; ++series) {
      // One series has more samples than a cursor copies at once, and all share uneven times.
      Points points;
      for (int64_t i = 0; i < (series == 0 ? 150'000 : 20'000); ++i)
        points.emplace_back(round * 10'000'000 + 10 * i + i * i % 7, FromBits(random() >> 2));
      db.Write(Key(std::to_string(series)), points);
    }
    Must(db->Compact());
  }
  const Contents whole = db.ReadAll();
  const Points middle = db.Read("2", {10'050'000, 20'100'000});
  const uint64_t resident = db->Stats().sealed_memory;

  used = uint64_t{71} << 20;
  db.EnforceMemoryLimit();
  EXPECT_EQ(db->Stats().evicted_bytes, db->Stats().sample_bytes);
  EXPECT_LT(db->Stats().sealed_memory, resident / 100);
  EXPECT_TRUE(db.ReadAll() == whole);
  EXPECT_EQ(db.Read("2", {10'050'000, 20'100'000}), middle);

  used = (uint64_t{60} << 20) - resident / 3;
  db.Restart();
  std::vector<bool> is_evicted;
  for (const storage::SealedFile& file :
       *db->SnapshotSeries(Must(db->Select({}))[0].handle(), {}).sealed)
    is_evicted.push_back(file.evicted != nullptr);
  EXPECT_THAT(is_evicted, testing::ElementsAre(true, true, true, false));
  EXPECT_TRUE(db.ReadAll() == whole);
}

TEST(Memory, NewSeriesAreRefusedByNameWhileOthersGoOn) {
  using enum storage::RefusalReason;
  TestDatabase db;
  uint64_t used = 0;
  db.options.memory = {uint64_t{100} << 20, [&] { return used; }};
  db.options.max_series = 4;
  db.options.max_series_per_metric = 2;
  for (const char* id : {"1", "2"}) db.Write(Key("runaway", {{"id", id}}), {{0, 0}});
  EXPECT_THAT(RefusalOf(db, Key("runaway", {{"id", "3"}}), kSeriesLimit),
              testing::ContainsRegex("runaway.id=\"3\".*per-metric"));

  used = uint64_t{95} << 20;
  db.EnforceMemoryLimit();
  EXPECT_TRUE(Fails(db.TryWrite(Key("a"), {{1, 1}}), StatusCode::kUnavailable, "--memory-limit"));
  db.Write(Key("runaway", {{"id", "1"}}), {{1, 1}});
  used = 0;
  db.EnforceMemoryLimit();
  for (const char* name : {"a", "b"}) db.Write(Key(name), {{0, 0}});
  db.Restart();
  EXPECT_THAT(RefusalOf(db, Key("c"), kSeriesLimit), testing::HasSubstr("--max-series allows"));
  Must(db->Delete(Named("a"), {}));
  Must(db->Compact());
  db.Write(Key("c"), {{0, 0}});
}

TEST(Memory, ALogFromAHigherLimitIsSealedWhileItIsReplayed) {
  for (int step = 0;; step += 3) {
    SCOPED_TRACE(step);
    TestDatabase db;
    std::mt19937_64 random(1);
    for (int64_t segment = 0; segment < 4; ++segment) {
      Points points;
      for (int64_t i = 0; i < 300; ++i)
        points.emplace_back(segment * 200 + i, FromBits(random() >> 2));
      db.Write(Key("m"), points);
      // A series that is empty for a while must keep its id.
      if (segment % 3 == 0) db.Write(Key("returns"), {{segment, 1}});
      if (segment == 0) Must(db->Delete(Named("returns"), {}));
      db.Restart();
    }
    const Contents whole = db.ReadAll();
    db.options.memory.limit = 12'000;
    if (step == 0) {
      db.fs.RefuseWrites(true);
      db.Restart();
      ASSERT_EQ(db.ReadAll(), whole);
      db.fs.RefuseWrites(false);
    }
    db.fs.FailAfter(step);
    db.TryRestart().IgnoreError();
    const bool faulted = db.fs.failed();
    if (!faulted) EXPECT_EQ(db->Stats().open_samples, 0);
    db.Kill();
    db.fs.LosePower();
    ASSERT_EQ(db.ReadAll(), whole);
    if (!faulted) break;
  }
}

}  // namespace
}  // namespace silverback::test
