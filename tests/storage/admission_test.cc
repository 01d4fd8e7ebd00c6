// Checks seeded batches against a model that takes one sample at a time.
#include "silverback/storage/admission.h"

#include <random>

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/series/key_hash.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using storage::RefusalReason;
using storage::WriteBatch;
using RefusalCounts = std::array<uint64_t, storage::kRefusalReasonCount>;

constexpr size_t kSeriesCount = 300;
// A slice has 4096 runs, so a batch has two whole slices and a part of a third.
constexpr size_t kRunCount = 9000;
constexpr uint32_t kShardCount = 3;

RefusalCounts CountsOf(const WriteBatch& batch) {
  RefusalCounts counts{};
  std::ranges::transform(batch.refusals.entries(), counts.begin(),
                         &storage::Refusals::Entry::samples);
  return counts;
}

// Returns the canonical key and the position of each admitted sample, by shard and in order.
auto Admit(WriteBatch& batch, const storage::AdmissionRules& rules) {
  std::array<std::vector<std::pair<std::string, uint32_t>>, kShardCount> admitted;
  for (storage::Admission admission(batch, rules); admission.NextSlice();) {
    for (uint32_t shard = 0; shard < kShardCount; ++shard) {
      for (const uint32_t position : admission.RunsOf(shard)) {
        const WriteBatch::Run& run = batch.runs[position];
        EXPECT_FALSE(run.empty());
        EXPECT_EQ(storage::ShardOf(run.key, kShardCount), shard);
        for (uint32_t at = run.begin; at < run.end; ++at) admitted[shard].emplace_back(run.key, at);
      }
    }
  }
  return admitted;
}

class Admission : public testing::TestWithParam<int> {
 protected:
  Admission() {
    db_.options.shard_count = kShardCount;
    // The series of the metric "kept" have no policy, and never expire.
    db_.options.policies = {Keep(kDayMs)};
    db_.options.policies[0].selector = Named("expiring");
  }

  static std::string_view NameOf(size_t series) { return series % 2 == 0 ? "expiring" : "kept"; }
  static std::string KeyOf(size_t series) {
    return Key(NameOf(series), {{"n", std::to_string(series)}});
  }

  // Adds a run to the batch, and its outcome to `model_` and `refused_`.
  void AddRun(WriteBatch& batch) {
    const size_t series = random_() % kSeriesCount;
    const std::string number = std::to_string(series);
    const storage::Label name{storage::kNameLabel, NameOf(series)};
    const storage::Label label{"n", number};
    const std::pair<std::string, std::optional<RefusalReason>> forms[] = {
        {AsSent({name, label}), std::nullopt},
        {AsSent({label, name}), std::nullopt},
        {AsSent({name, {"empty", ""}, label}), std::nullopt},
        {AsSent({label}), RefusalReason::kMissingName},
        {AsSent({name, label, label}), RefusalReason::kDuplicateLabel},
        {AsSent({name, {"n", "\xff"}}), RefusalReason::kInvalidLabel},
    };
    const size_t form = random_() % 2 == 0 ? 0 : random_() % std::size(forms);
    const auto& [key, fault] = forms[form];

    // There are few times, so that runs keep overwriting each other. The last four lie on either
    // side of the two limits.
    constexpr int64_t kExpired = kEpoch - kDayMs;
    constexpr int64_t kLatest = kEpoch + kHourMs;
    constexpr int64_t kTimes[] = {kEpoch - 1, kEpoch, kExpired, kExpired + 1, kLatest, kLatest + 1};
    for (size_t count = 1 + random_() % 2; count > 0; --count) {
      const int64_t time = kTimes[random_() % std::size(kTimes)];
      const double value = ++last_value_;
      batch.samples.Add(time, value);
      std::optional<RefusalReason> reason = fault;
      if (time > kLatest) reason = RefusalReason::kTooFarInFuture;
      if (!reason && time <= kExpired && name.value == "expiring") reason = RefusalReason::kExpired;
      if (reason) {
        ++refused_[static_cast<size_t>(*reason)];
      } else {
        model_[KeyOf(series)][time] = ToBits(value);
      }
    }
    const bool brings_handle = form == 0 && random_() % 2 == 0;
    batch.EndRun(batch.Own(key), brings_handle ? handles_[series] : storage::SeriesHandle());
  }

  void Fill(WriteBatch& batch) {
    refused_ = {};
    for (size_t run = 0; run < kRunCount; ++run) AddRun(batch);
  }

  // Drops the metric's series, so that their handles go stale and other series take their slots.
  void Drop(const std::string& name) {
    Must(db_->Delete(Named(name), {}));
    Must(db_->Compact());
    std::erase_if(model_, [&](const auto& series) {
      return storage::LabelValue(series.first, storage::kNameLabel) == name;
    });
    ASSERT_EQ(db_->series_count(), model_.size());
  }

  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
  TestDatabase db_;
  std::array<storage::SeriesHandle, kSeriesCount> handles_;
  Contents model_;
  RefusalCounts refused_{};
  double last_value_ = 0;
};

TEST_P(Admission, TheLastWriteWinsAndEveryOtherSampleIsCounted) {
  for (const char* dropped : {"expiring", "kept", "expiring"}) {
    WriteBatch batch;
    Fill(batch);
    const uint64_t stored = Must(db_->Write(batch));
    ASSERT_EQ(CountsOf(batch), refused_);
    ASSERT_EQ(stored + batch.refusals.total(), batch.samples.size());
    ASSERT_TRUE(db_.ReadAll() == model_);
    for (const WriteBatch::Run& run : batch.runs) {
      if (!run.empty()) ASSERT_EQ(run.handle.id, Must(db_->Find(run.key)).id);
    }
    for (size_t series = 0; series < kSeriesCount; ++series)
      handles_[series] = Must(db_->Find(KeyOf(series)));
    ASSERT_NO_FATAL_FAILURE(Drop(dropped));
  }

  // The log must pick the same winners.
  WriteBatch batch;
  Fill(batch);
  Must(db_->Write(batch));
  db_.Restart();
  EXPECT_TRUE(db_.ReadAll() == model_);
}

// A node of a cluster admits a write without having the shards.
TEST_P(Admission, GivesTheSameResultWithAndWithoutLocalShards) {
  storage::SeriesQuota quota(db_.options);
  std::deque<storage::Shard> owned;
  std::deque<storage::SeriesRegistry> registries;
  std::vector<storage::Shard*> shards;
  shards.reserve(kShardCount);
  for (uint32_t shard = 0; shard < kShardCount; ++shard)
    registries.emplace_back(*shards.emplace_back(&owned.emplace_back(shard)), quota);
  // The shards know two thirds of the series.
  for (size_t series = 0; series < kSeriesCount * 2 / 3; ++series) {
    const std::string key = KeyOf(series);
    registries[storage::ShardOf(key, kShardCount)].Restore(series + 1, key, storage::kNoTimes, 0);
  }

  WriteBatch local;
  Fill(local);
  WriteBatch remote = local;
  const storage::Retention retention{db_->policies(), db_->retention_time()};
  const int64_t latest_time = db_.options.LatestTime(db_.clock);
  EXPECT_TRUE(Admit(local, {latest_time, retention, kShardCount, shards}) ==
              Admit(remote, {latest_time, retention, kShardCount}));
  EXPECT_EQ(local.samples.times, remote.samples.times);
  EXPECT_EQ(local.samples.values, remote.samples.values);
  EXPECT_EQ(CountsOf(local), refused_);
  EXPECT_EQ(CountsOf(remote), refused_);
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason)
    EXPECT_EQ(local.refusals.entries()[reason].example, remote.refusals.entries()[reason].example);
}

INSTANTIATE_TEST_SUITE_P(Seeds, Admission, testing::Range(0, 2));

}  // namespace
}  // namespace silverback::test
