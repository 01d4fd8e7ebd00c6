// Checks random writes, late samples, deletions, sealing, policies, faults and restarts against a
// plain map, while series end and return. The samples are floats and histograms.
#include <random>
#include <set>

#include "tests/support/policies.h"
#include "tests/support/seeds.h"
#include "tests/support/test_database.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

class Model : public testing::TestWithParam<int> {
 protected:
  // A run goes on until each of these has happened to a series that was away.
  enum Event : uint8_t {
    kEnded,
    kReturnedByNewSample,
    kReturnedByLateSample,
    kReturnedWithStaleHandle,
    kDeletedWholly,
    kDeletedPartly,
    kExpired,
    kGotTier,
    kEventCount,
  };

  Model() {
    db_.options.max_log_bytes = 20'000;
    for (int i = 0; i < kSeries; ++i) {
      keys_.push_back(Key("m", {{"n", std::to_string(i)}, {"odd", i % 2 == 1 ? "yes" : ""}}));
    }
    handles_.resize(keys_.size());
    if (Below(2) == 0) db_.options.memory = TightMemory();
    db_.Restart();
  }

  int64_t Below(int64_t end) { return static_cast<int64_t>(random_() % end); }

  // Most writes go to three neighbours, which change every few hours.
  size_t SomeSeries() {
    return Below(12) == 0 ? Below(kSeries)
                          : (db_.clock.NowMs() / (4 * kHourMs) + Below(3)) % kSeries;
  }

  bool IsAway(const std::string& key) { return model_.contains(key) && !db_->IsLive(key); }

  storage::Selector SomeSelector() {
    using enum storage::MatchOp;
    const std::string n = std::to_string(Below(kSeries));
    const storage::Matcher matchers[] = {
        storage::Matcher::Equal("odd", "yes"), storage::Matcher::Equal("n", n),
        storage::Matcher::Equal("n", n),
        Must(storage::Matcher::Make("n", kRegex, fmt::format("{}|{}", n, Below(kSeries)))),
        Must(storage::Matcher::Make("n", kRegex, "[0-" + n + "]"))};
    storage::Selector selector = {matchers[Below(std::ssize(matchers))]};
    if (Below(5) == 0) selector.push_back(Must(storage::Matcher::Make("odd", kNotEqual, "yes")));
    return selector;
  }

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

  // The first series get only floats. The others get either kind, or both in one write.
  std::vector<double> SomeValues(size_t series, int64_t count) {
    std::vector<double> values =
        MakeValues(Shape(Below(static_cast<int>(Shape::kCount))), count, random_());
    const int64_t mix = series < kFloatSeries ? 0 : Below(4);
    const uint64_t first = random_() / 2;
    for (int64_t i = 0; mix > 0 && i < std::min<int64_t>(count, 700); ++i) {
      if (mix > 1 || Below(2) == 0) values[i] = HistogramTokens::Numbered(first + i);
    }
    return values;
  }

  void Write() {
    storage::WriteBatch batch;
    std::vector<size_t> written;
    for (int64_t runs = 1 + Below(4); runs > 0; --runs) {
      const size_t series = SomeSeries();
      const bool returns = IsAway(keys_[series]);
      const int64_t newest = returns ? model_[keys_[series]].rbegin()->first : 0;
      const int64_t count = 1 + Below(Below(100) == 0 ? 9000 : Below(4) == 0 ? 150 : 3);
      const int64_t step = count > 150 ? 1 : 15'000;
      const int64_t order = Below(4);
      const int64_t end =
          db_.clock.NowMs() / 15'000 * 15'000 - (order == 1 ? Below(900) * step : 0);
      const auto values = SomeValues(series, count);
      Points points;
      for (int64_t i = 0; i < count; ++i) {
        const int64_t time =
            order == 3 ? SomeTime() : end - (order == 2 ? i : count - 1 - i) * step;
        points.emplace_back(time, values[i]);
        model_[keys_[series]][time] = ToBits(values[i]);
      }
      AddRuns(batch, keys_[series], points,
              Below(2) == 0 ? handles_[series] : storage::SeriesHandle());
      written.resize(batch.runs.size(), series);
      if (!returns) continue;
      const bool is_late = std::ranges::min(points, {}, &Points::value_type::first).first <= newest;
      ++events_[is_late ? kReturnedByLateSample : kReturnedByNewSample];
      events_[kReturnedWithStaleHandle] += batch.runs.back().handle.empty() ? 0 : 1;
    }
    ASSERT_EQ(Must(db_->Write(batch)), batch.samples.size());
    for (size_t i = 0; i < written.size(); ++i) handles_[written[i]] = batch.runs[i].handle;
  }

  struct Erased {
    uint64_t series = 0;
    uint64_t samples = 0;
  };

  // Changes only the model, and counts the events for the series that are away.
  Erased Erase(const storage::Selector& selector, TimeRange range, Event wholly, Event partly) {
    Erased erased;
    for (auto& [key, samples] : model_) {
      if (!Matches(selector, key)) continue;
      const size_t count = std::erase_if(samples, [&](auto& s) { return range.Contains(s.first); });
      if (count > 0 && IsAway(key)) ++events_[samples.empty() ? wholly : partly];
      erased = {erased.series + (count > 0 ? 1 : 0), erased.samples + count};
    }
    std::erase_if(model_, [](const auto& series) { return series.second.empty(); });
    return erased;
  }

  uint64_t SamplesInModel() const {
    uint64_t samples = 0;
    for (const auto& series : model_) samples += series.second.size();
    return samples;
  }

  uint64_t SamplesInStats() {
    const storage::StorageStats stats = db_->Stats();
    return stats.open_samples + stats.sealed_samples;
  }

  void Delete() {
    // Rollups cannot change after a failed checkpoint.
    if (has_failed_ && has_had_tiers_) Compact();
    const storage::Selector selector = SomeSelector();
    const TimeRange range = Below(3) == 0 ? TimeRange() : SomeRange();
    const uint64_t before = SamplesInStats();
    const Erased erased = Erase(selector, range, kDeletedWholly, kDeletedPartly);
    ASSERT_EQ(Must(db_->Delete(selector, range)).series, erased.series);
    // A sample that was overwritten may count twice, so the count can fall by more.
    ASSERT_LE(SamplesInStats(), before - erased.samples);
    ASSERT_GE(SamplesInStats(), SamplesInModel());
  }

  // A policy expires samples once. The one that follows it keeps them all, with or without a tier.
  void ChangePolicies() {
    if (Below(2) == 0) {
      const storage::Policy policy = For(SomeSelector(), Keep(Below(12 * kHourMs)));
      Erase(policy.selector, {kMinTime, db_->retention_time().Cutoff(policy.keep_ms)}, kExpired,
            kExpired);
      db_->SetPolicies({policy});
      Compact();
    }
    db_.options.policies.clear();
    if (Below(2) == 0) {
      db_.options.policies = {For(SomeSelector(), Keep(kForever, {{kDayMs, kForever}}))};
      has_had_tiers_ = true;
    }
    db_->SetPolicies(db_.options.policies);
    std::vector<std::string> getting_tier;
    std::ranges::copy_if(keys_, std::back_inserter(getting_tier), [&](const std::string& key) {
      return IsAway(key) && PolicyFor(db_.options.policies, key) && !db_.ReadTier(key, kDayMs);
    });
    Must(db_->CompactIfDue());
    for (const std::string& key : getting_tier) events_[kGotTier] += CheckTier(key) ? 1 : 0;
  }

  void Restart() {
    if (const int64_t how = Below(3); how == 0) {
      Must(db_->Close());
    } else if (how == 1) {
      Must(db_->SyncLog());
      db_.fs.LosePower();
    } else if (Below(2) == 0) {
      // Under this limit the replay has to seal, and to end series.
      const storage::MemoryOptions usual = std::exchange(db_.options.memory, {12'000});
      db_.Restart();
      CheckAll();
      // The series that a deletion has emptied before such a seal leave the disk only now.
      Must(db_->Compact());
      db_.options.memory = usual;
    }
    const auto codecs = codecs::CodecChoice::Names();
    db_.options.codec = Must(codecs::CodecChoice::Named(codecs[Below(std::ssize(codecs))]));
    db_.Restart();
    handles_.assign(keys_.size(), {});
  }

  void Compact() {
    Must(db_->Compact());
    has_failed_ = false;
    const storage::StorageStats stats = db_->Stats();
    ASSERT_EQ(stats.series, model_.size());
    ASSERT_EQ(stats.sealed_samples, SamplesInModel());
    ASSERT_EQ(stats.open_samples, 0);
  }

  void CompactWithAFault() {
    db_.fs.FailOnceAfter(static_cast<int>(Below(60)));
    has_failed_ |= !db_->Compact().ok();
    db_.fs.Heal();
    if (!db_->write_status().ok()) Compact();
  }

  // Checks every way to read one range of one series.
  void CheckRange() {
    db_.EnforceMemoryLimit();
    const auto all = Must(db_->Select({}));
    ASSERT_EQ(all.size(), model_.size());
    if (all.empty()) return;
    const storage::SeriesRef& series = all[Below(std::ssize(all))];
    const TimeRange range = SomeRange();
    PointBits expected;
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
    PointBits floats = expected;
    std::erase_if(floats, [](auto& s) { return HistogramTokens::IsToken(FromBits(s.second)); });
    ASSERT_EQ(from_blocks, floats);

    cursor.Seek(range);
    ASSERT_TRUE(cursor.has_histograms() || floats == expected);
    samples.Clear();
    HistogramSamples histograms;
    while (Must(cursor.AppendNext(samples, histograms))) {
    }
    Points both;
    AppendPoints(MixedSpan{samples.span(), histograms.span()}, both);
    std::ranges::inplace_merge(both, both.begin() + std::ssize(samples), {},
                               &Points::value_type::first);
    ASSERT_EQ(BitsOfPoints(both), expected);

    cursor.Reset(db_->SnapshotSeries(series.handle(), range), range);
    ASSERT_EQ(Must(cursor.HasSamples()), !expected.empty());
    cursor.Reset(db_->SnapshotSeries(series.handle(), range), range);
    Points last;
    AppendPoints(Must(cursor.Last()), last);
    ASSERT_EQ(BitsOfPoints(last), expected.empty() ? PointBits() : PointBits{expected.back()});
  }

  void CheckSearches() {
    const storage::Selector selector = Below(3) == 0 ? storage::Selector() : SomeSelector();
    const TimeRange range = Below(5) == 0 ? TimeRange() : SomeRange();
    Contents expected;
    for (const auto& [key, samples] : model_) {
      const auto begin = samples.lower_bound(range.first);
      const auto end = samples.upper_bound(range.last);
      if (begin != end && Matches(selector, key)) expected[key] = {begin, end};
    }
    CheckSelection(selector, range, expected);
    CheckLabels(selector, range, std::nullopt, expected);
    CheckLabels(selector, range, Below(2) == 0 ? "n" : "odd", expected);
    CheckLabelCounts(storage::SeriesScope::kAll);
    CheckLabelCounts(storage::SeriesScope::kLive);
    for (const std::string& key : keys_) {
      ASSERT_EQ(Must(db_->Find(key)).empty(), !model_.contains(key));
      if (expected.contains(key)) {
        ASSERT_EQ(db_.Read(Must(db_->Find(key, range)), range).size(), expected[key].size());
      }
    }
  }

  void CheckSelection(const storage::Selector& selector, TimeRange range,
                      const Contents& expected) {
    std::set<std::string> selected;
    Contents found;
    const auto visit = [&](const storage::SeriesHandle& series, std::string_view view) {
      const std::string key(view);
      EXPECT_TRUE(selected.insert(key).second && model_.contains(key) && Matches(selector, key));
      for (const auto& [time, value] : db_.Read(series, range)) found[key][time] = ToBits(value);
      return OkStatus();
    };
    for (uint32_t shard = 0; shard < db_->shard_count(); ++shard)
      Must(db_->ForEachSeries(shard, selector, range, NeverInterrupt, visit));
    ASSERT_TRUE(found == expected);
  }

  void CheckLabels(const storage::Selector& selector, TimeRange range,
                   std::optional<std::string_view> name, const Contents& selected) {
    std::set<std::string_view> expected;
    for (const auto& series : selected) {
      for (const storage::Label label : storage::LabelRange(series.first)) {
        if (!name || label.name == *name) expected.insert(name ? label.value : label.name);
      }
    }
    std::set<std::string, std::less<>> found;
    const auto is_wanted = [&](std::string_view entry) { return !found.contains(entry); };
    const auto add = [&](std::string_view entry) {
      EXPECT_TRUE(found.emplace(entry).second);
      return OkStatus();
    };
    for (uint32_t shard = 0; shard < db_->shard_count(); ++shard)
      Must(db_->SearchLabels(shard, {selector, range, name, is_wanted, add}, NeverInterrupt));
    ASSERT_THAT(found, testing::ElementsAreArray(expected));
  }

  void CheckLabelCounts(storage::SeriesScope scope) {
    std::map<std::string, size_t> expected;
    for (const auto& series : model_) {
      if (scope == storage::SeriesScope::kLive && IsAway(series.first)) continue;
      for (const auto [name, value] : storage::LabelRange(series.first))
        ++expected[fmt::format("{}={}", name, value)];
    }
    std::map<std::string, size_t> found;
    const auto visit = [&](std::string_view name, std::string_view value, size_t series) {
      found[fmt::format("{}={}", name, value)] += series;
      return OkStatus();
    };
    for (uint32_t shard = 0; shard < db_->shard_count(); ++shard)
      Must(db_->CountLabels(shard, scope, visit));
    ASSERT_EQ(found, expected);
  }

  // Returns whether the series has a tier.
  bool CheckTier(const std::string& key) {
    const std::optional<storage::Buckets> buckets = db_.ReadTier(key, kDayMs);
    if (!buckets) return false;
    std::map<int64_t, int64_t> expected;
    for (const auto& [time, bits] : model_.at(key)) {
      expected[BucketNumber(time, kDayMs)] += HistogramTokens::IsMarker(FromBits(bits)) ? 0 : 1;
    }
    std::map<int64_t, int64_t> found;
    for (const storage::Bucket& bucket : *buckets)
      found[BucketNumber(bucket.last.time, kDayMs)] = bucket.count;
    EXPECT_EQ(found, expected);
    return true;
  }

  void CheckSeriesCounts() {
    std::set<std::string> live;
    for (const std::string& key : keys_) {
      if (db_->IsLive(key)) live.insert(key);
      events_[kEnded] += live_.contains(key) && IsAway(key) ? 1 : 0;
    }
    live_ = std::move(live);
    const storage::StorageStats stats = db_->Stats();
    ASSERT_EQ(stats.series, model_.size());
    ASSERT_EQ(stats.live_series, live_.size());
    ASSERT_EQ(db_.maintenance->quota().count(), live_.size());
  }

  void Step() {
    db_.clock.Advance(Below(Below(10) == 0 ? 3 * kHourMs : kMinuteMs));
    const int64_t dice = Below(100);
    if (dice < 50) return Write();
    if (dice < 61) return CheckRange();
    if (dice < 70) return CheckSearches();
    if (dice < 83) return Must(db_->CompactIfDue());
    if (dice < 89) return Delete();
    if (dice < 94) return Restart();
    if (dice < 96) return ChangePolicies();
    if (dice < 98) return CompactWithAFault();
    Compact();
  }

  void CheckAll() {
    ASSERT_TRUE(db_.ReadAll() == model_);
    for (const auto& series : model_) CheckTier(series.first);
  }

  bool HasSeenEveryEvent() const { return std::ranges::count(events_, 0) == 0; }

 private:
  static constexpr int64_t kSeries = 8;
  static constexpr size_t kFloatSeries = 3;

  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
  TestDatabase db_;
  std::vector<std::string> keys_;
  std::vector<storage::SeriesHandle> handles_;
  Contents model_;
  std::set<std::string> live_;
  std::array<int, kEventCount> events_{};
  bool has_failed_ = false;  // Whether a checkpoint has failed since the last full compaction.
  bool has_had_tiers_ = false;
};

TEST_P(Model, MatchesAPlainMap) {
  for (int step = 1; (step <= 500 || !HasSeenEveryEvent()) && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    ASSERT_LT(step, 5000) << "some event never happens";
    Step();
    CheckSeriesCounts();
    if (step % 50 == 0) CheckAll();
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, Model, testing::Range(0, SeedCount(12)));

}  // namespace
}  // namespace silverback::test
