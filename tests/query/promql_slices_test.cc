// Series that come and go: slices of a range give what the whole range gives, in less memory.
#include <random>

#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/slices.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

namespace promql = query::promql;

Contents ContentsOf(const std::vector<promql::Series>& all) {
  Contents contents;
  for (const auto& [key, samples, histograms] : all) {
    for (size_t i = 0; i < samples.size(); ++i)
      contents[storage::DescribeKey(key)][samples.times[i]] = ToBits(samples.values[i]);
  }
  return contents;
}

promql::Expression ParsedFor(query::Grid grid, const std::string& text) {
  return Must(promql::Parse(text, {{grid.start, grid.end()}, grid.step}));
}

// All that can be observed of one evaluation.
struct SlicedOutcome {
  Status status;
  std::vector<promql::Series> series;
  query::Annotations annotations;
  uint64_t samples = 0;
};

SlicedOutcome EvaluateSliced(const query::Resources& resources, const std::string& text,
                             query::Grid grid, size_t slice_steps) {
  query::Execution execution(resources, NeverInterrupt);
  const promql::Evaluator evaluator(execution, grid, promql::kDefaultLookbackMs);
  const auto series = EvaluateInSlices(evaluator, ParsedFor(grid, text), slice_steps);
  return {series.status(), series.value_or(std::vector<promql::Series>()),
          execution.TakeAnnotations(), execution.budget().samples()};
}

size_t ChosenSliceSteps(const query::Resources& resources, const std::string& text,
                        query::Grid grid) {
  query::Execution execution(resources, NeverInterrupt);
  const promql::Evaluator evaluator(execution, grid, promql::kDefaultLookbackMs);
  return Must(ChooseSliceSteps(evaluator, ParsedFor(grid, text)));
}

// Six places each have one pod after another. A pod may end with a stale marker, leave a gap, and
// return on another node. Values are small integers, so that ties are common.
void WriteRandomPods(TestDatabase& db, std::mt19937_64& random, TimeRange range) {
  const auto below = [&](int64_t limit) { return static_cast<int64_t>(random() % limit); };
  for (int place = 0; place < 6; ++place) {
    for (int64_t time = range.first + below(kMinuteMs); time < range.last;) {
      const std::string pod = fmt::format("p{}-{}", place, below(5));
      const std::string node = fmt::format("n{}", below(3));
      std::map<std::string, Points> series;
      int64_t total = 0;
      for (int64_t left = 1 + below(50); left > 0; --left, time += kMinuteMs) {
        total = below(20) == 0 ? 0 : total + below(4);
        series[Key("a", {{"pod", pod}})].emplace_back(time, total);
        series[Key("b", {{"pod", pod}, {"node", node}})].emplace_back(time, 1);
        series[Key("g", {{"pod", pod}, {"node", node}})].emplace_back(time, below(4));
        series[Key("target_info", {{"job", pod}, {"node", node}})].emplace_back(time, 1);
        for (int64_t share = 1; const char* le : {"1", "5", "+Inf"})
          series[Key("h", {{"pod", pod}, {"le", le}})].emplace_back(time, total * share++);
      }
      const bool goes_stale = below(2) == 0;
      for (auto& [key, points] : series) {
        if (goes_stale) points.emplace_back(time, query::kAbsent);
        db.Write(key, points);
      }
      time += goes_stale ? 1 + below(kMinuteMs) : (6 + below(20)) * kMinuteMs;
    }
  }
}

// These give the same bits however their terms are grouped.
constexpr const char* kSlicedExpressions[] = {
    "a",
    "time()",
    "timestamp(a offset 7m)",
    "rate(a[5m])",
    "increase(a[1h] offset -10m)",
    "irate(a[3m]) + idelta(a[3m]) + resets(a[20m]) + changes(a[20m])",
    "quantile_over_time(time() % 7 / 7, g[15m])",
    "sum_over_time(g[30m]) / count_over_time(g[30m]) - min_over_time(g[10m])",
    "sum by (node) (rate(a[5m]) * on (pod) group_left (node) b)",
    "b * on (pod) group_right (node) a",
    "sum by (pod) (a)",
    "avg without (pod) (g)",
    "count(a) + max(g) - min(g)",
    "g > 1 or b",
    "a and on (pod) g == 2",
    "a unless on (pod) g offset 10m",
    "quantile by (node) (0.7, g)",
    "quantile(time() % 1e5, g)",
    "topk(2, g)",
    "bottomk by (node) (1, g)",
    "topk(1, topk(4, g))",
    "sort_desc(g)",
    R"(count_values("value", g))",
    "histogram_quantile(0.9, rate(h[10m]))",
    "histogram_quantile(0.5, sum by (le) (h or -h offset 1h))",
    "histogram_fraction(0, 3, h or a)",
    R"re(label_replace(a, "pod", "$1", "pod", "(p.)-.*"))re",
    R"(absent(a{pod="p0-0"}) or absent_over_time(a{pod="p1-1"}[20m]))",
    R"(scalar(a{pod=~"p0.*"}))",
    "a - a @ start() or a @ end() offset 20m",
    "a and topk(2, max_over_time(a[2h] @ end()))",
    "max_over_time(sum by (node) (g)[47m:7m] offset 3m)",
    "sum_over_time(max_over_time(g[10m:3m])[30m:4m])",
    "count_over_time(a[1h:] @ start())",
    "last_over_time((a - a @ end())[2m:11m])",
    "increase(a[17m] anchored) + changes(a[9m] anchored) + resets(a[20m] anchored offset 3m)",
    "rate(a[10m] smoothed) + delta(a[1m] smoothed offset -2m)",
    "g smoothed offset 20s",
    "first_over_time(g[10m]) + mad_over_time(g[15m]) + double_exponential_smoothing(g[9m], .3, .6)",
    "ts_of_first_over_time(g[9m]) - ts_of_max_over_time(g[9m]) + ts_of_min_over_time(g[20m:2m])",
    "limitk by (node) (1 + time() % 3, g)",
    "limit_ratio(time() % 7 / 3.5 - 1, g)",
    R"re(info(label_replace(a, "job", "$1", "pod", "(.*)")))re",
    // These fail where two series meet.
    "a * on () group_left g",
    R"(label_replace(a, "pod", "", "pod", ".*"))",
};

TEST(PromqlSlices, AnyLengthGivesWhatTheWholeRangeGives) {
  Executor helpers(2);
  for (uint64_t seed = 0; seed < 4; ++seed) {
    std::mt19937_64 random(seed);
    TestDatabase db;
    WriteRandomPods(db, random, {kEpoch - 5 * kHourMs, kEpoch});
    const bool has_rollups = seed >= 2;
    if (has_rollups) db->SetPolicies({Keep(2 * kHourMs, {{5 * kMinuteMs}})});
    if (seed > 0) Must(db->Compact());
    const auto shift = static_cast<int64_t>(seed == 2 ? 0 : random() % kHourMs);
    const query::Grid grid{kEpoch - 5 * kHourMs + shift, 5 * kMinuteMs + shift % 9000, 55};

    for (const char* text : kSlicedExpressions) {
      const size_t slice_steps = 2 + random() % 20;
      SCOPED_TRACE(fmt::format("{} in slices of {}, seed {}", text, slice_steps, seed));
      const SlicedOutcome whole = EvaluateSliced({*db}, text, grid, grid.count);
      const SlicedOutcome sliced = EvaluateSliced({*db, {}, &helpers}, text, grid, slice_steps);
      ASSERT_EQ(sliced.status.code(), whole.status.code()) << sliced.status << whole.status;
      if (!whole.status.ok()) continue;
      EXPECT_EQ(ContentsOf(sliced.series), ContentsOf(whole.series));
      EXPECT_TRUE(std::ranges::is_sorted(sliced.series, storage::KeyLess, &promql::Series::key));
      EXPECT_EQ(sliced.annotations.warnings, whole.annotations.warnings);
      EXPECT_EQ(sliced.annotations.infos, whole.annotations.infos);
      EXPECT_LE(sliced.samples, whole.samples);
    }
  }
}

// The comparison changes nothing, but keeps the aggregation from passing its labels on to the
// selectors.
TEST(PromqlProjection, GivesWhatWholeKeysGive) {
  std::mt19937_64 random(1);
  TestDatabase db;
  WriteRandomPods(db, random, {kEpoch - 2 * kHourMs, kEpoch});
  for (const char* zone : {"x", "y"})
    db.Write(Key("twice", {{"pod", "p0-0"}, {"zone", zone}}), {{kEpoch, 1}});
  db.Write(Key("once", {{"pod", "p0-0"}, {"zone", "z"}}), {{kEpoch, 2}});
  const query::Grid grid{kEpoch - 2 * kHourMs, 5 * kMinuteMs, 25};
  int failures = 0;
  for (const char* operand :
       {"g", "rate(h[10m])", "last_over_time(g[10m])", "g smoothed", "increase(h[9m] anchored)",
        R"(absent_over_time(g{node="n0"}[1m]))", R"({__name__=~"a|g"})",
        "rate(h[5m]) * on (pod) group_left (node) b", "b * on (pod) group_right (node) h",
        "g > on (pod) group_left (node) a", "h * on (pod) group_left a",
        "twice * on (pod) group_left once", "twice * on (pod) group_left (zone) once",
        "once * on (pod) group_left twice"}) {
    for (const char* aggregation : {"count", "max by (node)", "min by (pod, le, missing, pod)"}) {
      const std::string text = fmt::format("{} ({})", aggregation, operand);
      const SlicedOutcome projected = EvaluateSliced({*db}, text, grid, grid.count);
      const SlicedOutcome whole = EvaluateSliced(
          {*db}, fmt::format("{} (({}) > -1)", aggregation, operand), grid, grid.count);
      EXPECT_EQ(projected.status, whole.status) << text;
      EXPECT_EQ(ContentsOf(projected.series), ContentsOf(whole.series)) << text;
      failures += whole.status.ok() ? 0 : 1;
    }
  }
  EXPECT_EQ(failures, 6);
}

TEST(PromqlEdges, ARangeBeginsAndEndsWithItsEdges) {
  TestDatabase db;
  db.Write(Key("a"), {{kEpoch, 0}, {kEpoch + 10'000, 10}, {kEpoch + 20'000, 50}});
  const auto range = [&](const std::string& text) {
    return Must(Execute({*db}, promql::Query{text, {0, kEpoch + 15'000}, {}})).series.at(0).samples;
  };
  EXPECT_THAT(range("a[13s] anchored").values, testing::ElementsAre(0, 10, 10));
  EXPECT_THAT(range("a[13s] smoothed").values, testing::ElementsAre(2, 10, 30));
  EXPECT_THAT(range("a[13s] smoothed").times,
              testing::ElementsAre(kEpoch + 2000, kEpoch + 10'000, kEpoch + 15'000));
}

TEST(PromqlSubsets, LimitkReadsFewMoreSeriesThanItKeeps) {
  TestDatabase db;
  for (int i = 0; i < 500; ++i) db.Write(Key("a", {{"i", std::to_string(i)}}), {{kEpoch, i}});
  const SlicedOutcome outcome = EvaluateSliced({*db}, "limitk(20, a)", {kEpoch}, 1);
  EXPECT_EQ(outcome.series.size(), 20);
  EXPECT_LT(outcome.samples, 100);
}

// An instant query has one window, so it skips none and shares no work between them.
TEST(PromqlSlices, EachStepIsWhatAnInstantQueryGives) {
  std::mt19937_64 random(1);
  TestDatabase db;
  WriteRandomPods(db, random, {kEpoch - 2 * kHourMs, kEpoch});
  const query::Grid grid{kEpoch - 2 * kHourMs, 7 * kMinuteMs, 20};
  for (const std::string text : kSlicedExpressions) {
    const SlicedOutcome sliced = EvaluateSliced({*db}, text, grid, 6);
    // In an instant query, `@ start()` is another time, and a topk ranks its series.
    if (text.find('@') != std::string::npos || text.starts_with("topk(1, topk")) continue;
    Contents expected;
    Status status;
    for (size_t step = 0; step < grid.count && status.ok(); ++step) {
      const auto result = Execute({*db}, promql::Query{text, {0, grid.TimeAt(step)}, {}});
      status = result.status();
      if (!status.ok()) break;
      for (auto& [key, points] : ContentsOf(result->series)) expected[key].merge(points);
    }
    ASSERT_EQ(sliced.status.code(), status.code()) << text;
    if (!status.ok()) continue;
    EXPECT_FALSE(expected.empty()) << text;
    EXPECT_EQ(ContentsOf(sliced.series), expected) << text;
  }
}

// Eight pods on two nodes are replaced every hour for a week. Each uses one second a second.
class HourlyPods : public testing::Test {
 protected:
  static constexpr int64_t kStepMs = 5 * kMinuteMs;
  static constexpr query::Grid kWeek{kEpoch - 7 * kDayMs + kStepMs, kStepMs, 7 * kDayMs / kStepMs};
  static constexpr const char* kJoin = "sum by (node) (rate(a[5m]) * on (pod) group_left (node) b)";
  // The keys alone take 1.5 MB, and the rows of one metric 21 MB.
  static constexpr query::Limits kTight{.memory_bytes = 1'000'000};

  HourlyPods() {
    const std::string image(500, 'x');
    for (int64_t start = kEpoch - 7 * kDayMs; start < kEpoch; start += kHourMs) {
      Points seconds;
      Points ones;
      for (int64_t age = kStepMs / 2; age <= kHourMs; age += kStepMs / 2) {
        seconds.emplace_back(start + age, age / 1000);
        ones.emplace_back(start + age, 1);
      }
      for (int place = 0; place < 8; ++place) {
        const std::string pod = fmt::format("{}-{}", start, place);
        const std::string node = std::to_string(place % 2);
        db.Write(Key("a", {{"pod", pod}, {"image", image}}), seconds);
        db.Write(Key("b", {{"pod", pod}, {"image", image}, {"node", node}}), ones);
      }
    }
  }

  size_t SliceSteps(const std::string& text) {
    return ChosenSliceSteps({*db, kTight}, text, kWeek);
  }

  static void ExpectFourOnEachNode(const std::vector<promql::Series>& nodes, size_t steps) {
    ASSERT_EQ(nodes.size(), 2);
    for (const promql::Series& node : nodes)
      EXPECT_EQ(node.samples.values, std::vector<double>(steps, 4));
  }

  TestDatabase db;
};

TEST_F(HourlyPods, AWeekOfAJoinNeedsLessMemoryThanItsKeys) {
  const promql::Query week{kJoin, {kWeek.start, kWeek.end()}, kStepMs};
  ExpectFourOnEachNode(Must(Execute({*db, kTight}, week)).series, kWeek.count);
  const promql::Query subquery{fmt::format("avg_over_time({}[1w:5m])", kJoin), {0, kEpoch}, {}};
  ExpectFourOnEachNode(Must(Execute({*db, kTight}, subquery)).series, 1);
}

TEST_F(HourlyPods, ASliceThatDoesNotFitIsShortenedAndItsSamplesCountOnce) {
  const SlicedOutcome outcome = EvaluateSliced({*db, kTight}, kJoin, kWeek, kWeek.count / 8);
  ExpectFourOnEachNode(outcome.series, kWeek.count);
  EXPECT_EQ(outcome.samples, 2 * 8 * 2 * kWeek.count);
  EXPECT_TRUE(Fails(EvaluateSliced({*db, {.samples = 20'000}}, kJoin, kWeek, 24).status,
                    StatusCode::kResourceExhausted, "--query-max-samples"));
  EXPECT_TRUE(Fails(EvaluateSliced({*db, kTight}, "a", kWeek, 24).status,
                    StatusCode::kResourceExhausted, "--query-max-memory"));
}

TEST_F(HourlyPods, ARangeThatOthersCrowdOutIsSlicedAndGivesBackItsPeak) {
  Quota shared(kTight.memory_bytes);
  ASSERT_TRUE(shared.Take(1000));
  query::Budget budget({.memory_bytes = shared.limit(), .shared_memory = &shared}, NeverInterrupt,
                       std::chrono::steady_clock::now());
  const query::Resources resources{.source = *db, .budget = &budget};
  {
    query::Execution execution(resources, NeverInterrupt);
    const query::Execution::Savepoint savepoint = execution.MakeSavepoint();
    Must(execution.ReserveMemory(shared.limit() / 2));
    const Status status = execution.ReserveMemory(shared.limit() / 2);
    EXPECT_TRUE(Fails(status, StatusCode::kUnavailable, "other queries"));
    EXPECT_TRUE(execution.RollBackIfOutOfMemory(savepoint, status));
    EXPECT_TRUE(QuotaReservation(shared).GrowTo(shared.limit() - 1000));
    EXPECT_FALSE(execution.RollBackIfOutOfMemory(savepoint, absl::UnavailableError("no owner")));
  }
  ExpectFourOnEachNode(EvaluateSliced(resources, kJoin, kWeek, kWeek.count).series, kWeek.count);
}

TEST_F(HourlyPods, OnlyManySeriesThatComeAndGoAreSliced) {
  Points hourly;
  for (int64_t time = kWeek.start; time <= kEpoch; time += kHourMs) hourly.emplace_back(time, 1);
  for (int i = 0; i < 100; ++i) db.Write(Key("steady", {{"id", std::to_string(i)}}), hourly);
  EXPECT_EQ(SliceSteps("sum(rate(steady[2h]))"), kWeek.count);
  EXPECT_EQ(SliceSteps("sum(rate(a[3d]))"), kWeek.count) << "slices would read it all again";
  EXPECT_LE(SliceSteps("sum(rate(a[5m]))"), kDayMs / kStepMs);
  EXPECT_LE(SliceSteps("max_over_time(a[10m:5m])"), kDayMs / kStepMs);
}

TEST(PromqlSlices, ASubqueryWithTooManyPointsToHoldIsEvaluatedWhole) {
  TestDatabase db;
  for (int64_t hour = 1; hour <= 24; ++hour) {
    for (const char* place : {"a", "b", "c", "d"}) {
      db.Write(Key("m", {{"pod", fmt::format("{}{}", place, hour)}}),
               {{kEpoch - hour * kHourMs + kMinuteMs, 1}});
    }
  }
  Quota shared(200'000);
  ASSERT_TRUE(shared.Take(1000));
  const query::Resources resources{*db, {.memory_bytes = 200'000, .shared_memory = &shared}};
  const query::Grid day{kEpoch - kDayMs + kMinuteMs, kMinuteMs, kDayMs / kMinuteMs};
  ASSERT_LT(ChosenSliceSteps(resources, "last_over_time(m[59m])", day), day.count);
  // The later query's last steps are empty, so only running out of memory shows it its size.
  for (const int64_t time : {kEpoch, kEpoch + 10 * kMinuteMs}) {
    const promql::Query query{
        "sum(count_over_time(last_over_time(m[59m])[25h:1m]))", {0, time}, {}};
    const promql::Result result = Must(Execute(resources, query));
    ASSERT_EQ(result.series.size(), 1);
    EXPECT_EQ(result.series[0].samples.values, std::vector<double>{24 * 4 * 59});
  }
}

TEST(PromqlSlices, ASubqueryDoesNotCollectPointsThatWouldFillItsMemory) {
  TestDatabase db;
  for (int64_t hour = 0; hour < 24; ++hour) {
    for (int place = 0; place < 40; ++place) {
      db.Write(Key("m", {{"pod", fmt::format("{}-{}", place, hour)}}),
               {{kEpoch - hour * kHourMs - 30 * kMinuteMs, 1}});
    }
  }
  Quota shared(4'000'000);
  query::Budget budget({.memory_bytes = shared.limit(), .shared_memory = &shared}, NeverInterrupt,
                       std::chrono::steady_clock::now());
  const promql::Query query{"max(count_over_time(last_over_time(m[1h])[1d:1m]))", {0, kEpoch}, {}};
  const promql::Result result = Must(Execute({.source = *db, .budget = &budget}, query));
  ASSERT_EQ(result.series.size(), 1);
  EXPECT_EQ(result.series[0].samples.values, std::vector<double>{60});
  EXPECT_TRUE(QuotaReservation(shared).GrowTo(shared.limit() / 2));
}

}  // namespace
}  // namespace silverback::test
