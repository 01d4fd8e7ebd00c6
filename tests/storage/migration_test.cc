// A folder of format version 1 becomes one of version 2, whatever goes wrong meanwhile.
#include "silverback/storage/recovery/check.h"
#include "tests/support/frozen_folder.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// The parameters say whether the disk fails only once, and whether the power is then lost.
class Migration : public testing::TestWithParam<std::tuple<bool, bool>> {
 protected:
  Migration() {
    // This is a few minutes after the folder's newest sample.
    constexpr int64_t kFrozenAt = 1'797'778'500'000;
    db_.clock.Advance(kFrozenAt - kEpoch);
    db_.fs.Restore(frozen_);
    samples_ = db_.ReadAll();
  }

  Status Migrate() {
    SB_RETURN_IF_ERROR(db_.TryRestart());
    return db_->CompactIfDue();
  }

  // The figures are those of tests/frozen/v1/answers.json.
  void ExpectIntact() {
    ASSERT_EQ(db_.ReadAll(), samples_);
    size_t in_range = 0;
    // The ranges test the spans of the series, which version 1 does not store.
    for (const TimeRange range : {TimeRange{kMinTime, 0}, TimeRange{1, kMaxTime}}) {
      for (uint32_t shard = 0; shard < db_->shard_count(); ++shard) {
        Must(db_->ForEachSeries(shard, {}, range, NeverInterrupt,
                                [&](const storage::SeriesHandle& series, std::string_view) {
                                  in_range += db_.Read(series, range).size();
                                  return OkStatus();
                                }));
      }
    }
    ASSERT_EQ(in_range, 57);

    const auto counter = Must(db_->Select(Named("counter")));
    ASSERT_EQ(counter.size(), 1);
    const storage::Buckets tier = db_.ReadTier(counter[0].key, kHourMs).value();
    std::vector<std::tuple<int64_t, double, double>> buckets;
    for (const storage::Bucket& bucket : tier) {
      buckets.emplace_back(bucket.count, bucket.sum, bucket.max);
      ASSERT_FALSE(Must(db_->Find(counter[0].key, bucket.span())).empty());
    }
    ASSERT_EQ(buckets, (decltype(buckets){{6, 147, 42}, {6, 149, 49}, {6, 151, 48}}));
    ASSERT_EQ(db_->damage().files_found(), 0);
  }

  void ExpectVersion2() {
    db_.Kill();
    for (const char* suffix : {"MANIFEST", ".series", ".index", ".log"}) {
      const std::vector<std::string> paths = db_.PathsEndingIn(suffix);
      ASSERT_THAT(paths, testing::Not(testing::IsEmpty())) << suffix;
      for (const std::string& path : paths)
        ASSERT_EQ(Load<uint32_t>(&db_.fs.BytesOf(path)[4]), 2) << path;
    }
    ASSERT_THAT(Must(CheckFolder(db_.fs, "db")).damages, testing::IsEmpty());
  }

  const std::map<std::string, Bytes> frozen_ = FrozenFolder("v1");
  TestDatabase db_;
  Contents samples_;
};

TEST_P(Migration, SurvivesAFaultAtEveryOperation) {
  const auto [once, loses_power] = GetParam();
  for (int step = 0;; step += kExhaustiveStride) {
    SCOPED_TRACE(step);
    db_.Kill();
    db_.fs.Restore(frozen_);
    db_.options.memory = step % 2 == 0 ? storage::MemoryOptions() : TightMemory();
    once ? db_.fs.FailOnceAfter(step) : db_.fs.FailAfter(step);
    Migrate().IgnoreError();
    const bool faulted = db_.fs.failed();
    if (db_.database) {
      ASSERT_NO_FATAL_FAILURE(ExpectIntact());
    }
    db_.Kill();
    loses_power ? db_.fs.LosePower() : db_.fs.Heal();

    Must(Migrate());
    ASSERT_NO_FATAL_FAILURE(ExpectIntact());
    ASSERT_NO_FATAL_FAILURE(ExpectVersion2());
    db_.fs.LosePower();
    ASSERT_NO_FATAL_FAILURE(ExpectIntact());
    ASSERT_EQ(db_->Stats().live_series, 1);
    ASSERT_TRUE(db_->IsLive(Key("open")));
    if (faulted) continue;
    EXPECT_GT(step, 40);
    break;
  }
}

INSTANTIATE_TEST_SUITE_P(Faults, Migration, testing::Combine(testing::Bool(), testing::Bool()));

}  // namespace
}  // namespace silverback::test
