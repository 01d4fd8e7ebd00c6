// Compares a database under policies with one that keeps every raw sample. Counters with resets and
// gaps get late samples, deletions, restarts, and faults at any step of a checkpoint.
#include <random>

#include "silverback/query/promql/engine.h"
#include "silverback/query/range_read.h"
#include "tests/support/policies.h"
#include "tests/support/stride.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

constexpr int64_t kFine = 5 * kMinuteMs;
constexpr int64_t kRawKeep = 3 * kHourMs;
constexpr int64_t kFineKeep = 12 * kHourMs;

using Answer = std::map<std::pair<std::string, int64_t>, double>;

void ExpectNear(const Answer& found, const Answer& expected) {
  for (const auto& [place, value] : expected) {
    ASSERT_TRUE(found.contains(place)) << "nothing at " << place.second;
    ASSERT_NEAR(found.at(place), value, 1e-9 * std::abs(value)) << "at " << place.second;
  }
  ASSERT_EQ(found.size(), expected.size());
}

class DatabasePair {
 public:
  explicit DatabasePair(int seed) : random_(seed) {
    db.options.policies = {Keep(kRawKeep, {{kFine, kFineKeep}, {kHourMs, kForever}})};
    if (seed % 2 == 1) db.options.memory = TightMemory();
    db.Restart();
  }

  int64_t Below(int64_t end) { return static_cast<int64_t>(random_() % end); }
  int64_t Now() const { return db.clock.NowMs(); }

  // A sample that one database refuses is not written to the other.
  void Write(int series, int64_t time, double value) {
    const std::string key = Key("c", {{"n", std::to_string(series)}});
    const Status status = db.TryWrite(key, {{time, value}});
    if (status.ok()) return plain_.Write(key, {{time, value}});
    ASSERT_TRUE(absl::IsInvalidArgument(status)) << status;
    ASSERT_LE(time, Now() - kRawKeep) << "a sample that raw retention keeps was refused";
  }

  void Live(int64_t duration) {
    for (const int64_t end = Now() + duration; Now() < end;) {
      db.clock.Advance(kMinuteMs);
      plain_.clock.Advance(kMinuteMs);
      for (int series = 0; series < 3; ++series) {
        // Each series has gaps of a quarter of an hour.
        if ((Now() / (15 * kMinuteMs) + series) % 5 == 0) continue;
        double& level = levels_[series];
        level = (Below(40) == 0 ? 0 : level) + static_cast<double>(Below(1000)) / 10;
        Write(series, Now() - series * Below(20'000), Below(100) == 0 ? query::kAbsent : level);
      }
    }
  }

  void WriteLate() {
    for (int64_t count = 1 + Below(20); count > 0; --count) {
      const int64_t unit = Below(2) == 0 ? kMinuteMs : 1;
      const int64_t time = Now() - Below(Below(2) == 0 ? kRawKeep : 30 * kHourMs);
      // Where raw samples are gone, rollups forget a stale marker, so the two databases would
      // differ if it were overwritten.
      const bool stale = time > Now() - kRawKeep && Below(4) == 0;
      Write(static_cast<int>(Below(3)), time / unit * unit,
            stale ? query::kAbsent : static_cast<double>(Below(5000)));
    }
  }

  // Deletes an exact range where raw samples are left, and whole buckets elsewhere.
  void Delete() {
    const int64_t reaches[] = {kRawKeep, kFineKeep, 30 * kHourMs};
    const int64_t units[] = {1, kFine, kHourMs};
    const int64_t level = Below(3);
    const int64_t after = storage::StampOf(Now() - Below(reaches[level]), units[level]);
    const TimeRange range{after + 1,
                          storage::StampOf(after + 1 + Below(2 * kHourMs), units[level])};
    const storage::Selector selector = {storage::Matcher::Equal("n", std::to_string(Below(3)))};
    ASSERT_EQ(Must(db->Delete(selector, range)).widened_to_ms, 0);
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
    ASSERT_NO_FATAL_FAILURE(
        CompareFrom(storage::StampOf(Now() - kFineKeep, kFine) + 3 * kFine, kFine));
  }

  TestDatabase db;

 private:
  void CompareFrom(int64_t start, int64_t step) {
    const TimeRange range{start, Now() + step};
    for (const char* function :
         {"min_over_time", "max_over_time", "sum_over_time", "count_over_time", "avg_over_time",
          "last_over_time", "increase", "rate"}) {
      const query::promql::Query query{fmt::format("{}(c[{}ms])", function, step * (1 + Below(3))),
                                       range, step};
      SCOPED_TRACE(query.expression);
      ASSERT_NO_FATAL_FAILURE(ExpectNear(Evaluate(db, query), Evaluate(plain_, query)));
    }
    const query::RangeRead query{
        Named("c"),
        range,
        query::Downsampling{step, static_cast<query::Aggregation>(Below(9))},
        {}};
    SCOPED_TRACE(fmt::format("aggregation {} by {}",
                             static_cast<int>(query.downsampling->aggregation), step));
    ExpectNear(Stream(db, query), Stream(plain_, query));
  }

  static Answer Evaluate(TestDatabase& from, const query::promql::Query& query) {
    const query::promql::Result result = Must(Execute({*from}, query));
    EXPECT_THAT(result.annotations.warnings, testing::IsEmpty());
    Answer answer;
    for (const auto& [key, samples] : result.series) {
      for (size_t i = 0; i < samples.size(); ++i)
        answer[{key, samples.times[i]}] = samples.values[i];
    }
    return answer;
  }

  static Answer Stream(TestDatabase& from, const query::RangeRead& query) {
    const auto chunks = Must(RunRangeRead(*from, query));
    Answer answer;
    for (query::SeriesSlice chunk; !(chunk = Must(chunks->Next())).points.empty();) {
      for (size_t i = 0; i < chunk.points.size(); ++i) {
        answer[{std::string(chunk.key), chunk.points.times[i]}] = chunk.points.values[i];
      }
    }
    EXPECT_THAT(chunks->annotations.warnings, testing::IsEmpty());
    return answer;
  }

  std::mt19937_64 random_;
  TestDatabase plain_;
  std::array<double, 3> levels_{};
};

class RollupModel : public testing::TestWithParam<int> {};

TEST_P(RollupModel, AnswersAsRawSamplesWould) {
  DatabasePair twins(GetParam());
  for (int turn = 0; turn < 70; ++turn) {
    SCOPED_TRACE(turn);
    const int64_t dice = twins.Below(100);
    if (dice < 35) {
      twins.Live(twins.Below(2 * kHourMs));
      Must(twins.db->CompactIfDue());
    } else if (dice < 60) {
      twins.WriteLate();
    } else if (dice < 72) {
      twins.Delete();
    } else if (dice < 82) {
      Must(twins.db->Compact());
    } else if (dice < 87) {
      twins.db.Restart();
    } else {
      twins.CompactAndCrash(static_cast<int>(twins.Below(90)), twins.Below(2) == 0);
    }
    if (turn % 2 == 0) twins.Compare();
    if (HasFailure()) return;
  }
  Must(twins.db->Compact());
  twins.Compare();
  for (const auto& [key, samples] : twins.db.ReadAll()) {
    EXPECT_GT(samples.begin()->first, twins.Now() - kRawKeep - kFine)
        << "raw samples must have expired";
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, RollupModel, testing::Range(1, 9));

TEST(RollupCrashes, LoseNothingAtAnyStep) {
  for (int step = 0;; step += kExhaustiveStride) {
    SCOPED_TRACE(step);
    DatabasePair twins(7);
    twins.Live(4 * kHourMs);
    Must(twins.db->Compact());
    twins.Live(kHourMs);
    twins.WriteLate();
    twins.Delete();
    const bool failed = twins.CompactAndCrash(step, step % 2 == 0);
    twins.Compare();
    Must(twins.db->Compact());
    twins.Compare();
    if (HasFailure() || !failed) return;
  }
}

}  // namespace
}  // namespace silverback::test
