// What a write must not wait for. These also run under ThreadSanitizer.
#include <future>

#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

// The series "tiered" has rollups whose raw samples are gone, "brief" expires without any, and no
// policy matches "plain". All three have ended.
class ConcurrentWrites : public testing::Test {
 protected:
  ConcurrentWrites() {
    db_.options.shard_count = 1;
    db_.options.policies = {For(Named("tiered"), Keep(kHourMs, {{kHourMs, kForever}})),
                            For(Named("brief"), Keep(kDayMs))};
    for (const char* name : {"tiered", "brief", "plain"})
      db_.Write(Key(name), {{kEpoch - 5 * kHourMs, 1}});
    db_.EndSeries();
  }

  // Runs `work` on another thread while this one keeps its locks. Only a failure takes any time.
  void ExpectToFinish(std::function<void()> work) {
    if (HasFailure()) return;
    const std::future<void>& result = threads_.emplace_back(
        std::async(std::launch::async, [work = std::move(work)] { EXPECT_NO_THROW(work()); }));
    EXPECT_EQ(result.wait_for(std::chrono::seconds(30)), std::future_status::ready);
  }

  // Each call writes to a bucket of its own, as one that has lost its samples would refuse them.
  void WriteLate(const std::string& name) {
    db_.Write(Key(name), {{kEpoch - (name == "tiered" ? 6 + writes_ : 6) * kHourMs - writes_, 1}});
    ++writes_;
  }

  void WriteLateAtEachOperation(const std::vector<std::string>& names) {
    db_.fs.SetHook([this, names](const std::string& path) {
      if (!path.starts_with("db/shards/")) return;
      for (const std::string& name : names) ExpectToFinish([this, name] { WriteLate(name); });
    });
  }

  TestDatabase db_;
  std::atomic<int64_t> writes_ = 0;
  std::vector<std::future<void>> threads_;
};

TEST_F(ConcurrentWrites, LateOnesToSeriesWithoutTiersDoNotWaitForACheckpoint) {
  WriteLate("tiered");
  WriteLateAtEachOperation({"plain", "brief", "new"});
  Must(db_->Compact());
  db_.fs.SetHook(nullptr);
  threads_.clear();
  EXPECT_GT(writes_, 30);
  db_.Restart();
  EXPECT_EQ(std::ssize(db_.Read("plain")), 1 + (writes_ - 1) / 3);
}

TEST_F(ConcurrentWrites, NoLateOneWaitsForAMerge) {
  WriteLate("plain");
  Must(db_->Close());
  std::vector<storage::ShardStore*> stores;
  db_->ListStores(stores);
  WriteLateAtEachOperation({"plain", "tiered"});
  Must(stores[0]->Merge(storage::MergeEffort::kFull, UINT64_MAX,
                        {db_->policies(), db_->retention_time()}));
  db_.fs.SetHook(nullptr);
  threads_.clear();
  EXPECT_GT(writes_, 8);
  EXPECT_EQ(std::ssize(db_.ReadTier(Key("tiered"), kHourMs).value()), 1 + (writes_ - 1) / 2);
}

TEST_F(ConcurrentWrites, DoNotWaitForASearchThatIsBlockedInItsCallbacks) {
  db_.Write(Key("live"), {{db_.clock.NowMs(), 1}});
  // Each time, a series is created, an ended or a live one is written, and a checkpoint runs.
  const auto block = [&] {
    ExpectToFinish([this] {
      WriteLate(fmt::format("new{}", writes_.load()));
      WriteLate("plain");
      Must(db_->Close());
    });
    return OkStatus();
  };
  const storage::Selector selector = {
      Must(storage::Matcher::Make("__name__", storage::MatchOp::kRegex, "[lpt].*"))};
  std::vector<std::string> found;
  Must(db_->ForEachSeries(0, selector, {}, block,
                          [&](const storage::SeriesHandle&, std::string_view key) {
                            found.emplace_back(storage::LabelValue(key, storage::kNameLabel));
                            return block();
                          }));
  EXPECT_THAT(found, testing::UnorderedElementsAre("live", "plain", "tiered"));

  const auto is_wanted = [&](std::string_view name) { return name == "live" || name == "tiered"; };
  found.clear();
  const auto add = [&](std::string_view name) {
    found.emplace_back(name);
    return block();
  };
  Must(db_->SearchLabels(0, {{}, {}, storage::kNameLabel, is_wanted, add}, block));
  EXPECT_THAT(found, testing::UnorderedElementsAre("live", "tiered"));
}

}  // namespace
}  // namespace silverback::test
