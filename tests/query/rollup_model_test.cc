// Compares a database under policies with one that keeps every raw sample. Counters with resets and
// gaps get stale markers, late samples, deletions, restarts, and faults at any step of a
// checkpoint. Some of them end and return, and their policies change while they are away. Some
// have a twin of histograms, and one of those changes its layout and its kind of sample.
#include <absl/strings/str_replace.h>

#include <random>

#include "silverback/query/promql/engine.h"
#include "silverback/query/range_read.h"
#include "tests/support/flat_results.h"
#include "tests/support/policies.h"
#include "tests/support/seeds.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

constexpr int64_t kFine = 5 * kMinuteMs;
constexpr int64_t kCoarse = 2 * kHourMs;
constexpr int64_t kRawKeep = 3 * kHourMs;
constexpr int64_t kFineKeep = 12 * kHourMs;

class DatabasePair {
 public:
  static constexpr int kSteadySeries = 3;
  static constexpr int kSeries = 5;
  static constexpr int kChangingTwin = 1;

  // What has happened to series while they were away.
  enum Event : uint8_t {
    kReturnedByNewSample,
    kReturnedByLateSample,
    kDeletedWholly,
    kDeletedPartly,
    kGotTier,
    kExpired,
    kEventCount,
  };

  explicit DatabasePair(int seed) : random_(seed) {
    if (seed % 2 == 1) db.options.memory = TightMemory();
    SetPolicies(/*spares_last=*/true, /*has_coarse_tier=*/false);
    using enum HistogramShape;
    for (const HistogramShape shape : {kResets, kChangingScale, kCustom, kGauge, kWholeFloats})
      makers_.emplace_back(shape, seed);
  }

  static std::string KeyOf(int64_t series) { return Key("c", {{"n", std::to_string(series)}}); }

  bool IsAway(int64_t series) {
    return !db->IsLive(KeyOf(series)) && !Must(db->Find(KeyOf(series))).empty();
  }

  // No policy matches a series that is spared, so it keeps what it has.
  void SetPolicies(bool spares_last, bool has_coarse_tier) {
    storage::Policy policy = Keep(kRawKeep, {{kFine, kFineKeep}, {kHourMs, kForever}});
    if (has_coarse_tier) policy.tiers.push_back({kCoarse, kForever});
    if (spares_last)
      policy.selector = {Must(
          storage::Matcher::Make("n", storage::MatchOp::kNotEqual, std::to_string(kSeries - 1)))};
    db->SetPolicies(db.options.policies = {policy});
  }

  // The coarse tier comes or goes each time.
  void ChangePolicies() { SetPolicies(Below(3) == 0, !HasCoarseTier()); }
  bool HasCoarseTier() const { return db.options.policies[0].tiers.back().step_ms == kCoarse; }

  // Runs a compaction, and counts what it does to the series that are away.
  void Observe(absl::FunctionRef<void()> compact) {
    const auto measure = [&](int series) {
      return std::pair(db.ReadTier(KeyOf(series), kCoarse).has_value() +
                           db.ReadTier(KeyOf(series), kHourMs).has_value(),
                       db.Read(Must(db->Find(KeyOf(series)))).size());
    };
    std::map<int, std::pair<int, size_t>> away;
    for (int series = kSteadySeries; series < kSeries; ++series) {
      if (IsAway(series)) away[series] = measure(series);
    }
    compact();
    for (const auto& [series, before] : away) {
      const auto [tiers, samples] = measure(series);
      events[kGotTier] += tiers > before.first ? 1 : 0;
      events[kExpired] += samples < before.second ? 1 : 0;
    }
  }

  int64_t Below(int64_t end) { return static_cast<int64_t>(random_() % end); }
  int64_t Now() const { return db.clock.NowMs(); }

  void Write(int series, int64_t time, double value) {
    if (IsAway(series))
      ++events[time > Now() - kMinuteMs ? kReturnedByNewSample : kReturnedByLateSample];
    WriteToBoth(time, [&](TestDatabase& to) {
      return to.TryWrite(KeyOf(series), {{time, value}});
    });
    if (twinned.contains(series)) WriteTwin(series, time, value);
  }

  // A sample that one database refuses is not written to the other.
  void WriteToBoth(int64_t time, absl::FunctionRef<Status(TestDatabase&)> write) {
    const Status status = write(db);
    if (status.ok()) return Must(write(plain_));
    ASSERT_TRUE(absl::IsInvalidArgument(status)) << status;
    ASSERT_LE(time, Now() - kRawKeep) << "a sample that raw retention keeps was refused";
  }

  void WriteTwin(int series, int64_t time, double value) {
    const std::string key = Key("h", {{"n", std::to_string(series)}});
    if (series == kChangingTwin && Below(50) == 0) changing_maker_ = Below(std::ssize(makers_) + 1);
    const size_t maker = series == kChangingTwin ? changing_maker_ : 0;
    if (IsStaleMarker(value) || maker == makers_.size())
      return WriteToBoth(time, [&](TestDatabase& to) { return to.TryWrite(key, {{time, value}}); });
    Histograms made;
    makers_[maker].AddNext(made);
    // Rollups are exact where zero thresholds lie on the bounds of buckets, as powers of 2^16 do.
    HistogramView histogram = made[0];
    HistogramLayout layout = *histogram.layout;
    if (layout.zero_threshold > 0x1p-128)
      layout.zero_threshold = layout.zero_threshold > 1e-30 ? 0x1p-96 : 0x1p-112;
    histogram.layout = &layout;
    HistogramSamples one;
    one.Add(time, histogram);
    WriteToBoth(time, [&](TestDatabase& to) { return to.TryWriteHistograms(key, one.span()); });
  }

  void Live(int64_t duration) {
    for (const int64_t end = Now() + duration; Now() < end;) {
      db.clock.Advance(kMinuteMs);
      plain_.clock.Advance(kMinuteMs);
      for (int series = 0; series < kSeries; ++series) {
        // The other series run for half an hour in every four or five.
        if (series >= kSteadySeries && (Now() - kEpoch) % ((series + 1) * kHourMs) > 30 * kMinuteMs)
          continue;
        // Each series has gaps of a quarter of an hour. Some have a marker, alone in its bucket.
        if ((Now() / (15 * kMinuteMs) + series) % 5 == 0) {
          if (Below(15) == 0) Write(series, Now(), query::kAbsent);
          continue;
        }
        double& level = levels_[series];
        level = (Below(40) == 0 ? 0 : level) + static_cast<double>(Below(1000)) / 10;
        Write(series, Now() - series % kSteadySeries * Below(20'000),
              Below(20) == 0 ? query::kAbsent : level);
      }
    }
  }

  void WriteLate(bool only_steady = false) {
    const int64_t series_count = !only_steady && Below(4) == 0 ? kSeries : kSteadySeries;
    for (int64_t count = 1 + Below(20); count > 0; --count) {
      const int64_t unit = Below(2) == 0 ? kMinuteMs : 1;
      const int64_t time = Now() - Below(Below(2) == 0 ? kRawKeep : 30 * kHourMs);
      Write(static_cast<int>(Below(series_count)), time / unit * unit,
            Below(4) == 0 ? query::kAbsent : static_cast<double>(Below(5000)));
    }
  }

  // Deletes an exact range where raw samples are left, and whole buckets elsewhere.
  void Delete(bool only_steady = false) {
    const int64_t reaches[] = {kRawKeep, kFineKeep, 30 * kHourMs};
    const int64_t units[] = {1, kFine, kHourMs};
    const int64_t level = Below(3);
    const int64_t after = storage::StampOf(Now() - Below(reaches[level]), units[level]);
    const TimeRange range{after + 1,
                          storage::StampOf(after + 1 + Below(2 * kHourMs), units[level])};
    Delete(Below(kSteadySeries), range);
    if (only_steady) return;
    // Of the two other series it prefers one that is away. The second range covers one of its runs.
    int64_t series = kSteadySeries + Below(kSeries - kSteadySeries);
    if (!IsAway(series)) series = kSteadySeries + kSeries - 1 - series;
    const int64_t period = (series + 1) * kHourMs;
    const int64_t start = kEpoch + Below((Now() - kEpoch) / period + 1) * period;
    const TimeRange ranges[] = {range, {start + 1, start + kHourMs}, {}};
    Delete(series, ranges[Below(3)]);
  }

  void Delete(int64_t series, TimeRange range) {
    const storage::Selector selector = {storage::Matcher::Equal("n", std::to_string(series))};
    const bool was_away = IsAway(series);
    const storage::Deletion deletion = Must(db->Delete(selector, range));
    ASSERT_EQ(deletion.widened_to_ms, 0);
    if (was_away && deletion.series > 0) ++events[IsAway(series) ? kDeletedPartly : kDeletedWholly];
    Must(plain_->Delete(selector, range));
  }

  // Returns whether the fault came before the end.
  bool CompactAndCrash(int fault_after, bool loses_power) {
    Must(db->SyncLog());
    db.fs.FailAfter(fault_after);
    db->Compact().IgnoreError();
    const bool failed = db.fs.failed();
    db.Kill();
    loses_power ? db.fs.LosePower() : db.fs.Heal();
    db.Restart();
    return failed;
  }

  void Compare() {
    db.EnforceMemoryLimit();
    ASSERT_NO_FATAL_FAILURE(CompareFrom(kEpoch - 31 * kHourMs, kHourMs));
    if (HasCoarseTier()) {
      ASSERT_NO_FATAL_FAILURE(CompareFrom(kEpoch - 32 * kHourMs, kCoarse));
    }
    ASSERT_NO_FATAL_FAILURE(
        CompareFrom(storage::StampOf(Now() - kFineKeep, kFine) + 3 * kFine, kFine));
  }

  TestDatabase db;
  std::array<int, kEventCount> events{};
  std::set<int> twinned = {0, kChangingTwin, kSeries - 1};

 private:
  void CompareFrom(int64_t start, int64_t step) {
    const TimeRange range{start, Now() + step};
    for (const char* function :
         {"min_over_time", "max_over_time", "sum_over_time", "count_over_time", "avg_over_time",
          "last_over_time", "increase", "rate"}) {
      const int64_t width = step * (1 + Below(3));
      ASSERT_THAT(Compare({fmt::format("{}(c[{}ms])", function, width), range, step}),
                  testing::IsEmpty());
      if (HasFailure()) return;
    }
    for (const char* expression : {"c", "timestamp(c)"})
      ASSERT_THAT(Compare({expression, range, step, step * (1 + Below(3))}), testing::IsEmpty());
    CompareTwins(range, step);
    const query::RangeRead query{
        {}, range, query::Downsampling{step, static_cast<query::Aggregation>(Below(9))}, {}};
    SCOPED_TRACE(fmt::format("aggregation {} by {}",
                             static_cast<int>(query.downsampling->aggregation), step));
    EXPECT_TRUE(AreNear(Stream(db, query), Stream(plain_, query)));
  }

  // Histograms take long to compare, so each time has the quantile and one other query.
  void CompareTwins(TimeRange range, int64_t step) {
    // The changing twin has floats, whose resets are only estimated.
    constexpr const char* kOthers[] = {"rate(h[%])",
                                       "increase(h[%])",
                                       "delta(h[%])",
                                       "resets(h{n!='1'}[%])",
                                       "sum_over_time(h[%])",
                                       "avg_over_time(h[%])",
                                       "count_over_time(h[%])",
                                       "present_over_time(h[%])",
                                       "first_over_time(h[%])",
                                       "last_over_time(h[%])",
                                       "max_over_time(h[%])",
                                       "timestamp(h)",
                                       "h"};
    for (const char* text :
         {"histogram_quantile(0.99, rate(h[%]))", kOthers[Below(std::ssize(kOthers))]}) {
      const int64_t width = step * (1 + Below(3));
      Compare({absl::StrReplaceAll(text, {{"%", FormatDuration(width)}}), range, step, width});
    }
  }

  // Returns the warnings, which must be the same too.
  std::set<std::string> Compare(const query::promql::Query& query) {
    const query::promql::Result found = Must(Execute({*db}, query));
    const query::promql::Result expected = Must(Execute({*plain_}, query));
    EXPECT_TRUE(AreNear(Flatten(found), Flatten(expected))) << query.expression;
    EXPECT_EQ(found.annotations.warnings, expected.annotations.warnings) << query.expression;
    return found.annotations.warnings;
  }

  static FlatResult Stream(TestDatabase& from, const query::RangeRead& query) {
    const auto chunks = Must(RunRangeRead(*from, query));
    FlatResult answer;
    for (query::SeriesSlice chunk; !(chunk = Must(chunks->Next())).points.empty();) {
      for (size_t i = 0; i < chunk.points.size(); ++i) {
        answer[{std::string(chunk.key), chunk.points.times[i]}] = chunk.points.values[i];
      }
    }
    EXPECT_THAT(chunks->annotations.warnings,
                testing::Each(testing::HasSubstr("histograms are left out")));
    return answer;
  }

  static bool HasFailure() { return testing::Test::HasFailure(); }

  std::mt19937_64 random_;
  TestDatabase plain_;
  std::array<double, kSeries> levels_{};
  std::vector<HistogramMaker> makers_;
  size_t changing_maker_ = 1;  // One past the makers stands for floats.
};

class RollupModel : public testing::TestWithParam<int> {};

TEST_P(RollupModel, AnswersAsRawSamplesWould) {
  DatabasePair twins(GetParam());
  for (int turn = 0; turn < 70 || std::ranges::count(twins.events, 0) > 0; ++turn) {
    SCOPED_TRACE(turn);
    ASSERT_LT(turn, 1000) << "some event never happens: " << testing::PrintToString(twins.events);
    const auto missing = std::ranges::count(twins.events, 0);
    const int64_t dice = twins.Below(100);
    if (dice < 35) {
      twins.Live(twins.Below(2 * kHourMs));
      twins.Observe([&] { Must(twins.db->CompactIfDue()); });
    } else if (dice < 55) {
      twins.WriteLate();
    } else if (dice < 72) {
      twins.Delete();
    } else if (dice < 82) {
      twins.ChangePolicies();
      twins.Observe([&] { Must(twins.db->Compact()); });
    } else if (dice < 87) {
      twins.db.Restart();
    } else {
      twins.CompactAndCrash(static_cast<int>(twins.Below(90)), twins.Below(2) == 0);
    }
    // The extra turns wait for a rare event, and compare only after one.
    if (turn < 70 ? turn % 2 == 0 : std::ranges::count(twins.events, 0) < missing) twins.Compare();
    if (HasFailure()) return;
  }
  twins.SetPolicies(/*spares_last=*/false, /*has_coarse_tier=*/false);
  Must(twins.db->Compact());
  twins.Compare();
  for (const auto& [key, samples] : twins.db.ReadAll()) {
    EXPECT_GT(samples.begin()->first, twins.Now() - kRawKeep - kFine)
        << "raw samples must have expired";
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, RollupModel, testing::Range(1, 1 + SeedCount(8)));

TEST(RollupCrashes, LoseNothingAtAnyStep) {
  for (int step = 0;; step += kExhaustiveStride) {
    SCOPED_TRACE(step);
    DatabasePair twins(7);
    twins.twinned.erase(0);  // One steady twin is enough, and quicker.
    twins.Live(4 * kHourMs - kMinuteMs);
    Must(twins.db->Compact());
    twins.Live(kHourMs);
    // One series has returned. The other loses samples, gets tiers and expires while it is away.
    ASSERT_EQ(twins.events[DatabasePair::kReturnedByNewSample], 1);
    twins.Delete(DatabasePair::kSeries - 1, {kEpoch + 1, kEpoch + kFine});
    twins.SetPolicies(/*spares_last=*/false, /*has_coarse_tier=*/false);
    twins.WriteLate(/*only_steady=*/true);
    twins.Delete(/*only_steady=*/true);
    ASSERT_TRUE(twins.IsAway(DatabasePair::kSeries - 1));
    const bool failed = twins.CompactAndCrash(step, step % 2 == 0);
    twins.Compare();
    Must(twins.db->Compact());
    twins.Compare();
    if (HasFailure() || !failed) return;
  }
}

}  // namespace
}  // namespace silverback::test
