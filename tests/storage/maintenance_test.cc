#include <chrono>
#include <thread>

#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

TEST(Maintenance, CountsTheSeriesOfAllOpenDatabasesAndReplicasRefuseNone) {
  TestDatabase disk;
  disk.options.max_series = 2;
  storage::Maintenance maintenance(disk.options);
  std::vector<std::unique_ptr<storage::Database>> databases;
  for (const char* name : {"a", "b", "c"}) {
    disk.options.data_dir = name;
    databases.push_back(
        Must(storage::Database::Open(disk.options, disk.fs, disk.clock, maintenance)));
    storage::WriteBatch batch;
    batch.samples.Add(kEpoch, 1);
    batch.EndRun(batch.Own(Key(name)));
    EXPECT_EQ(Must(databases.back()->Apply(batch)), 1);
  }
  EXPECT_TRUE(maintenance.quota().IsFull());
  databases.resize(1);
  EXPECT_EQ(maintenance.quota().count(), 1);
  EXPECT_FALSE(maintenance.quota().IsFull());
}

// Each test waits for an effect that a job must have, and then checks that the jobs did nothing
// else, so a slow machine cannot make it fail.
class MaintenanceJobs : public testing::Test {
 protected:
  MaintenanceJobs() {
    // Any write makes a checkpoint due.
    disk_.options.max_log_bytes = storage::kFileHeaderSize + 1;
  }

  // Adds a database that has a checkpoint due, and a position that is not synced.
  std::shared_ptr<storage::Database> AddDatabase(const std::string& name) {
    disk_.options.data_dir = name;
    std::shared_ptr<storage::Database> database =
        Must(storage::Database::Open(disk_.options, disk_.fs, disk_.clock, maintenance_));
    storage::WriteBatch batch;
    batch.samples.Add(kEpoch, 1);
    batch.EndRun(batch.Own(Key(name)));
    Must(database->Apply(batch));
    Must(database->Advance(kPosition));
    maintenance_.Add(database);
    return database;
  }

  static bool IsSynced(const storage::Database& database) {
    return database.synced_position() == kPosition;
  }
  static bool IsSealed(const storage::Database& database) {
    return database.Stats().sealed_samples > 0;
  }
  static void WaitUntil(absl::FunctionRef<bool()> holds) {
    while (!holds()) std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }

  static constexpr storage::Position kPosition{1, 1, 1};
  TestDatabase disk_;
  storage::Maintenance maintenance_{disk_.options};
};

TEST_F(MaintenanceJobs, LeaveARemovedDatabaseAlone) {
  // The jobs take the databases in order, so they would reach this one first.
  const auto removed = AddDatabase("removed");
  const auto kept = AddDatabase("kept");
  maintenance_.Remove(*removed);
  EXPECT_EQ(maintenance_.database_count(), 1);

  maintenance_.Start();
  WaitUntil([&] { return IsSynced(*kept) && IsSealed(*kept); });
  Must(maintenance_.Close());
  EXPECT_FALSE(IsSynced(*removed));
  EXPECT_FALSE(IsSealed(*removed));
  EXPECT_EQ(removed.use_count(), 1);
}

TEST_F(MaintenanceJobs, SyncButDoNotCompactWhileCompactionsAreOff) {
  const auto database = AddDatabase("db");
  maintenance_.set_compacts(false);
  maintenance_.Start();
  // The compaction job has a shorter period than the sync job.
  WaitUntil([&] { return IsSynced(*database); });
  Must(maintenance_.Close());
  EXPECT_EQ(maintenance_.activity().checkpoints, 0);
  EXPECT_FALSE(IsSealed(*database));

  // A checkpoint was due all along.
  maintenance_.CompactIfDue(*database);
  EXPECT_TRUE(IsSealed(*database));
}

TEST_F(MaintenanceJobs, CompactOnceCompactionsAreOnAgain) {
  const auto database = AddDatabase("db");
  maintenance_.set_compacts(false);
  maintenance_.Start();
  maintenance_.set_compacts(true);
  WaitUntil([&] { return IsSealed(*database); });
  Must(maintenance_.Close());
  EXPECT_GE(maintenance_.activity().checkpoints, 1);
}

}  // namespace
}  // namespace silverback::test
