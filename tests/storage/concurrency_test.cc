// These also run under ThreadSanitizer.
#include <set>
#include <thread>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

constexpr int64_t kRounds = 300;
constexpr int kSeriesPerWriter = 12;

void RunUntil(const std::atomic<bool>& done, const std::function<void()>& step) {
  while (!done) {
    step();
    std::this_thread::yield();
  }
}

// Each series gets the samples (t, t) in order, so any read must see a prefix with no hole.
void WriteRounds(TestDatabase& db, int writer, std::atomic<int64_t>& acknowledged,
                 int64_t end = kRounds) {
  for (int64_t round = acknowledged; round < end; ++round) {
    storage::WriteBatch batch;
    for (int series = 0; series < kSeriesPerWriter; ++series) {
      batch.samples.Add(round, static_cast<double>(round));
      batch.EndRun(batch.Own(Key(fmt::format("w{}", writer), {{"s", std::to_string(series)}})));
    }
    Must(db->Write(batch));
    acknowledged = round + 1;
  }
}

void CheckPrefixes(TestDatabase& db, int writer, int64_t at_least) {
  const auto found = Must(db->Select(Named(fmt::format("w{}", writer))));
  if (at_least > 0) ASSERT_EQ(found.size(), kSeriesPerWriter);
  for (const storage::SeriesRef& series : found) {
    const Points points = db.Read(series.handle());
    ASSERT_GE(std::ssize(points), at_least);
    for (int64_t i = 0; i < std::ssize(points); ++i) {
      ASSERT_EQ(points[i], std::pair(i, static_cast<double>(i)));
    }
  }
}

TEST(Concurrency, ReadsSeeEveryAcknowledgedWriteDuringSealingAndDeletion) {
  TestDatabase db;
  db.options.max_log_bytes = 2000;
  db.Restart();
  db.maintenance->Start();
  std::atomic<int64_t> acknowledged[2] = {0, 0};
  std::atomic<bool> done = false;
  const std::function<void()> tasks[] = {
      [&] { CheckPrefixes(db, 0, acknowledged[0]); },
      [&] { CheckPrefixes(db, 1, acknowledged[1]); },
      [&] { Must(db->Compact()); },
      [&] { Must(db->CompactIfDue()); },
      [&] { Must(db->SyncLog()); },
      [&] { EXPECT_LE(db->Stats().series, 2 * kSeriesPerWriter + 1); },
      [&] {
        db.Write(Key("doomed"), {{1, 1}});
      },
      [&] { Must(db->Delete(Named("doomed"), {})); }};
  {
    std::vector<std::jthread> threads;
    for (const auto& task : tasks) threads.emplace_back([&] { RunUntil(done, task); });
    std::jthread other([&] { WriteRounds(db, 1, acknowledged[1]); });
    WriteRounds(db, 0, acknowledged[0]);
    other.join();
    done = true;
  }
  const Contents before = db.ReadAll();
  db.Restart();
  EXPECT_EQ(db.ReadAll(), before);
  CheckPrefixes(db, 0, kRounds);
  CheckPrefixes(db, 1, kRounds);
}

// The newest acknowledged sample must be found through a range, and through its key.
void CheckNewest(TestDatabase& db, int writer, int64_t acknowledged) {
  if (acknowledged == 0) return;
  const TimeRange range{acknowledged - 1, acknowledged - 1};
  std::set<std::string> keys;
  for (uint32_t shard = 0; shard < db->shard_count(); ++shard) {
    Must(db->ForEachSeries(shard, Named(fmt::format("w{}", writer)), range, NeverInterrupt,
                           [&](const storage::SeriesHandle& series, std::string_view key) {
                             EXPECT_TRUE(keys.emplace(key).second);
                             EXPECT_EQ(db.Read(series, range).size(), 1);
                             EXPECT_EQ(db.Read(Must(db->Find(key, range)), range).size(), 1);
                             return OkStatus();
                           }));
  }
  EXPECT_EQ(keys.size(), kSeriesPerWriter);
}

TEST(Concurrency, ReadsSeeEverySampleAndEachSeriesOnceWhileSeriesEndAndReturn) {
  constexpr int64_t kRoundsPerLife = 10;
  TestDatabase db;
  db.options.memory = TightMemory();
  db.Restart();
  std::atomic<int64_t> acknowledged[2] = {0, 0};
  std::atomic<bool> done = false;
  const std::function<void()> tasks[] = {
      [&] { CheckPrefixes(db, 0, acknowledged[0]); }, [&] { CheckNewest(db, 1, acknowledged[1]); },
      // Every compaction ends the series that are not written while it runs.
      [&] {
        db.EndSeries();
        db.EnforceMemoryLimit();
        Must(db->Delete(Named("doomed"), {}));
      },
      [&] {
        db.Write(Key("doomed"), {{1, 1}});
        EXPECT_LE(Must(db->Select(Named("doomed"))).size(), 1);
      }};
  const auto write = [&](int writer) {
    for (int64_t end = kRoundsPerLife; end <= kRounds; end += kRoundsPerLife) {
      WriteRounds(db, writer, acknowledged[writer], end);
      // The next rounds bring the series back while the compaction that ended this one goes on.
      while (db->IsLive(Key(fmt::format("w{}", writer), {{"s", "0"}}))) std::this_thread::yield();
    }
  };
  {
    std::vector<std::jthread> threads;
    for (const auto& task : tasks) threads.emplace_back([&] { RunUntil(done, task); });
    std::jthread other(write, 1);
    write(0);
    other.join();
    done = true;
  }
  const Contents before = db.ReadAll();
  db.Restart();
  EXPECT_EQ(db.ReadAll(), before);
  EXPECT_EQ(db->Stats().series, before.size());
  CheckPrefixes(db, 0, kRounds);
  CheckPrefixes(db, 1, kRounds);
}

TEST(Concurrency, TheLogPicksTheSameWinnersAsMemory) {
  TestDatabase db;
  db.options.sync = storage::SyncMode::kAlways;
  db.Restart();
  {
    std::vector<std::jthread> writers(4);
    for (size_t writer = 0; writer < writers.size(); ++writer) {
      writers[writer] = std::jthread([&db, writer] {
        for (int64_t round = 0; round < kRounds; ++round) {
          db.Write(Key(std::to_string(round % 7)), {{round, static_cast<double>(writer)}});
        }
      });
    }
  }
  const Contents before = db.ReadAll();
  db.fs.LosePower();
  db.Restart();
  EXPECT_EQ(db.ReadAll(), before);
}

TEST(Concurrency, NothingAcknowledgedIsLostWhileTheDiskComesAndGoes) {
  TestDatabase db;
  db.options.sync = storage::SyncMode::kAlways;
  db.Restart();
  std::atomic<bool> done = false;
  {
    const std::jthread disk([&] {
      int turn = 0;
      RunUntil(done, [&] {
        db.fs.FailAfter(++turn % 60);
        db.clock.Advance(5000);
        db->CompactIfDue().IgnoreError();
      });
    });
    const auto write_all = [&](const char* name) {
      for (int64_t round = 0; round < kRounds; ++round) {
        const std::string key = Key(name, {{"s", std::to_string(round)}});
        while (!db.TryWrite(key, {{round, 1}}).ok()) std::this_thread::yield();
      }
    };
    std::jthread other(write_all, "a");
    write_all("b");
    other.join();
    done = true;
  }
  db.fs.LosePower();
  db.Restart();
  EXPECT_EQ(db.ReadAll().size(), 2 * kRounds);
}

}  // namespace
}  // namespace silverback::test
