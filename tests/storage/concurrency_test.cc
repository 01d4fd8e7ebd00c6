// These also run under ThreadSanitizer.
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
void WriteRounds(TestDatabase& db, int writer, std::atomic<int64_t>& acknowledged) {
  for (int64_t round = 0; round < kRounds; ++round) {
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
