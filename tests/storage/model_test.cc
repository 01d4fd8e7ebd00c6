// Checks random writes, late samples, deletions, sealing and restarts against a plain map.
#include <random>

#include "tests/support/test_database.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

class Model : public testing::TestWithParam<int> {
 protected:
  Model() {
    db_.options.max_log_bytes = 20'000;
    for (int i = 0; i < 6; ++i) {
      keys_.push_back(Key("m", {{"n", std::to_string(i)}, {"odd", i % 2 == 1 ? "yes" : ""}}));
    }
    handles_.resize(keys_.size());
    if (Below(2) == 0) db_.options.memory = TightMemory();
  }

  int64_t Below(int64_t end) { return static_cast<int64_t>(random_() % end); }

  // The times lie on a grid, so that they repeat.
  int64_t SomeTime() {
    const int64_t reach[] = {10, 300, 3000, 100'000'000};
    if (Below(200) == 0) return kMinTime + Below(3);
    return (db_.clock.NowMs() / 15'000 - Below(reach[Below(4)])) * 15'000;
  }

  TimeRange SomeRange() {
    const auto [first, last] = std::minmax({SomeTime(), SomeTime()});
    return {Below(6) == 0 ? kMinTime : first, Below(6) == 0 ? kMaxTime : last};
  }

  void Write() {
    storage::WriteBatch batch;
    std::vector<size_t> written;
    for (int64_t runs = 1 + Below(4); runs > 0; --runs) {
      const size_t series = written.emplace_back(Below(std::ssize(keys_)));
      const int64_t count = 1 + Below(Below(100) == 0 ? 9000 : Below(4) == 0 ? 150 : 3);
      const int64_t step = count > 150 ? 1 : 15'000;
      const int64_t order = Below(4);
      const int64_t end =
          db_.clock.NowMs() / 15'000 * 15'000 - (order == 1 ? Below(900) * step : 0);
      const auto values =
          MakeValues(Shape(Below(static_cast<int>(Shape::kCount))), count, random_());
      for (int64_t i = 0; i < count; ++i) {
        const int64_t time =
            order == 3 ? SomeTime() : end - (order == 2 ? i : count - 1 - i) * step;
        batch.samples.Add(time, values[i]);
        model_[keys_[series]][time] = ToBits(values[i]);
      }
      batch.EndRun(keys_[series], Below(2) == 0 ? handles_[series] : storage::SeriesHandle());
    }
    ASSERT_EQ(Must(db_->Write(batch)), batch.samples.size());
    for (size_t i = 0; i < written.size(); ++i) handles_[written[i]] = batch.runs[i].handle;
  }

  void Delete() {
    const auto matcher = Below(3) == 0 ? storage::Matcher::Equal("odd", "yes")
                                       : storage::Matcher::Equal("n", std::to_string(Below(6)));
    const TimeRange range = Below(4) == 0 ? TimeRange() : SomeRange();
    uint64_t affected = 0;
    for (auto& [key, samples] : model_) {
      if (!matcher.Matches(storage::LabelValue(key, matcher.name()))) continue;
      affected += std::erase_if(samples, [&](auto& s) { return range.Contains(s.first); }) > 0;
    }
    std::erase_if(model_, [](const auto& series) { return series.second.empty(); });
    ASSERT_EQ(Must(db_->Delete({matcher}, range)).series, affected);
  }

  void Restart() {
    if (const int64_t how = Below(3); how == 0) {
      Must(db_->Close());
    } else if (how == 1) {
      Must(db_->SyncLog());
      db_.fs.LosePower();
    }
    const auto codecs = codecs::CodecChoice::Names();
    db_.options.codec = Must(codecs::CodecChoice::Named(codecs[Below(std::ssize(codecs))]));
    db_.Restart();
    handles_.assign(keys_.size(), {});
  }

  void Compact() {
    Must(db_->Compact());
    size_t samples = 0;
    for (const auto& series : model_) samples += series.second.size();
    const storage::StorageStats stats = db_->Stats();
    ASSERT_EQ(stats.series, model_.size());
    ASSERT_EQ(stats.sealed_samples, samples);
    ASSERT_EQ(stats.open_samples, 0);
  }

  // Checks every way to read one range of one series.
  void CheckRange() {
    db_.EnforceMemoryLimit();
    const auto all = Must(db_->Select({}));
    if (all.empty()) return;
    const storage::SeriesRef& series = all[Below(std::ssize(all))];
    const TimeRange range = SomeRange();
    std::vector<std::pair<int64_t, uint64_t>> expected;
    if (const auto found = model_.find(series.key); found != model_.end()) {
      expected.assign(found->second.lower_bound(range.first),
                      found->second.upper_bound(range.last));
    }

    storage::SeriesCursor cursor;
    cursor.Reset(db_->SnapshotSeries(series.handle(), range), range);
    decltype(expected) from_blocks;
    Samples samples;
    while (const auto block = Must(cursor.NextBlock())) {
      Must(codecs::DecodeBlock(*block, samples));
      for (size_t i = 0; i < samples.size(); ++i) {
        from_blocks.emplace_back(samples.times[i], ToBits(samples.values[i]));
      }
    }
    ASSERT_EQ(from_blocks, expected);

    cursor.Reset(db_->SnapshotSeries(series.handle(), range), range);
    ASSERT_EQ(Must(cursor.HasSamples()), !expected.empty());
    cursor.Reset(db_->SnapshotSeries(series.handle(), range), range);
    const std::optional<Sample> last = Must(cursor.Last());
    ASSERT_EQ(last.has_value(), !expected.empty());
    if (last) ASSERT_EQ(std::pair(last->time, ToBits(last->value)), expected.back());
  }

  void Step() {
    db_.clock.Advance(Below(Below(10) == 0 ? 3 * kHourMs : kMinuteMs));
    const int64_t dice = Below(100);
    if (dice < 60) return Write();
    if (dice < 75) return CheckRange();
    if (dice < 88) return Must(db_->CompactIfDue());
    if (dice < 93) return Delete();
    if (dice < 98) return Restart();
    Compact();
  }

  void CheckAll() { ASSERT_TRUE(db_.ReadAll() == model_); }

 private:
  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
  TestDatabase db_;
  std::vector<std::string> keys_;
  std::vector<storage::SeriesHandle> handles_;
  Contents model_;
};

TEST_P(Model, MatchesAPlainMap) {
  for (int step = 1; step <= 500 && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Step();
    if (step % 50 == 0) CheckAll();
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, Model, testing::Range(0, 12));

}  // namespace
}  // namespace silverback::test
