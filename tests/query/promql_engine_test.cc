// Checks the engine's fast paths against plain arithmetic, and tests its threads and its limits.
#include <numeric>
#include <random>

#include "silverback/query/correlation.h"
#include "silverback/query/promql/engine.h"
#include "tests/support/test_database.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

using query::promql::Query;

Points PointsOf(const query::promql::Result& result) {
  Points points;
  for (const auto& series : result.series) AppendPoints(series.samples.span(), points);
  return points;
}

// Computes each function of one window, the slow way. A rate is given as its change before
// extrapolation.
std::map<std::string, double> Reference(const Points& window) {
  if (window.empty()) return {};
  const auto count = static_cast<double>(window.size());
  std::vector<double> sorted;
  long double sum = 0;
  long double time_sum = 0;
  double changes = 0;
  double resets = 0;
  double rise = 0;
  for (size_t i = 0; i < window.size(); ++i) {
    const double value = window[i].second;
    const double before = window[i > 0 ? i - 1 : 0].second;
    sorted.push_back(value);
    sum += value;
    time_sum += window[i].first;
    changes += value != before ? 1 : 0;
    resets += value < before ? 1 : 0;
    rise += value < before ? value : value - before;
  }
  std::ranges::sort(sorted);
  long double yy = 0;
  long double xx = 0;
  long double xy = 0;
  for (const auto& [time, value] : window) {
    yy += (value - sum / count) * (value - sum / count);
    xx += (time - time_sum / count) * (time - time_sum / count);
    xy += (time - time_sum / count) * (value - sum / count);
  }
  std::map<std::string, double> results = {
      {"sum_over_time(@)", sum},
      {"avg_over_time(@)", sum / count},
      {"count_over_time(@)", count},
      {"min_over_time(@)", sorted.front()},
      {"max_over_time(@)", sorted.back()},
      {"last_over_time(@)", window.back().second},
      {"stddev_over_time(@)", std::sqrt(yy / count)},
      {"quantile_over_time(0.5, @)",
       (sorted[sorted.size() / 2] + sorted[(sorted.size() - 1) / 2]) / 2},
      {"changes(@)", changes},
      {"resets(@)", resets}};
  if (window.size() < 2) return results;
  results["deriv(@)"] = static_cast<double>(1000 * xy / xx);
  results["increase(@)"] = rise;
  return results;
}

TEST(PromqlEngine, SlidingWindowsAgreeWithRescans) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 60; ++round) {
    const Shape shapes[] = {Shape::kConstant, Shape::kEvenStep, Shape::kDecimalWalk,
                            Shape::kSparse};
    TestDatabase db;
    Points points;
    int64_t time = kEpoch - 3 * kWindowMs;
    for (const double value : MakeValues(shapes[round % 4], 50 + random() % 500, round)) {
      time += round % 3 == 0
                  ? 15'000
                  : 1 + static_cast<int64_t>(random() % (random() % 50 == 0 ? 400'000 : 30'000));
      points.emplace_back(time, round % 5 == 0 && random() % 20 == 0 ? query::kAbsent : value);
    }
    db.Write(Key("s"), points);
    if (random() % 2 == 0) Must(db->Compact());
    const auto width = static_cast<int64_t>(1 + random() % 900'000);
    const auto step = static_cast<int64_t>(40'000 + random() % 200'000);
    const TimeRange range{points[random() % 40].first - 1000, time + 60'000};

    std::map<std::string, Points> expected;
    for (int64_t end = range.first; end <= range.last; end += step) {
      Points window;
      std::ranges::copy_if(points, std::back_inserter(window), [&](const auto& point) {
        return point.first > end - width && point.first <= end && !IsStaleMarker(point.second);
      });
      for (auto [call, value] : Reference(window)) {
        if (call == "increase(@)" && value != 0) {
          const query::WindowEnds ends{{window[0].first, window[0].second},
                                       window.back().first,
                                       static_cast<double>(window.size()),
                                       value};
          value *= ExtrapolationFactor(ends, /*is_counter=*/true, end, width);
        }
        expected[call].emplace_back(end, value);
      }
    }
    for (const auto& [call, wanted] : expected) {
      std::string text = call;
      text.replace(text.find('@'), 1, fmt::format("s[{}ms]", width));
      const Points found = PointsOf(Must(Execute({*db}, Query{text, range, step})));
      ASSERT_EQ(found.size(), wanted.size()) << text << " in round " << round;
      for (size_t i = 0; i < found.size(); ++i) {
        ASSERT_EQ(found[i].first, wanted[i].first);
        ASSERT_NEAR(found[i].second, wanted[i].second, 1e-9 * (1 + std::abs(wanted[i].second)))
            << text << " in round " << round;
      }
    }
  }
}

class ManySeries : public testing::Test {
 protected:
  static constexpr int kSeries = 600;
  static constexpr TimeRange kRange{60'000, 600'000};

  ManySeries() {
    std::mt19937_64 random(1);
    for (int i = 0; i < kSeries; ++i) {
      Points points;
      for (int64_t time = i % 7; time <= kRange.last; time += 15'000) {
        points.emplace_back(time, std::ldexp(static_cast<double>(random() % 1000) - 500, i % 90));
      }
      db.Write(Key("m", {{"id", std::to_string(i)}, {"group", std::to_string(i % 3)}}), points);
    }
  }

  StatusOr<query::promql::Result> Ask(const std::string& text, const query::Limits& limits = {},
                                      Executor* helpers = nullptr) {
    return Execute({*db, limits, helpers}, Query{text, kRange, 10'000});
  }

  TestDatabase db;
};

TEST_F(ManySeries, ConcurrentEvaluationGivesTheSameBitsWithAnyNumberOfThreads) {
  for (const char* text : {"sum(m)", "avg by (group) (rate(m[1m]))", "stddev(m)", "topk(3, m > 0)",
                           "sum by (id) (m) / on () group_left count(m)", "quantile(0.9, m)"}) {
    const auto alone = Must(Ask(text));
    ASSERT_FALSE(alone.series.empty());
    for (const size_t threads : {1, 5}) {
      Executor helpers(threads);
      const auto together = Must(Ask(text, {}, &helpers));
      ASSERT_EQ(together.series.size(), alone.series.size());
      for (size_t i = 0; i < alone.series.size(); ++i) {
        EXPECT_EQ(together.series[i].key, alone.series[i].key);
        EXPECT_EQ(BitsOf(together.series[i].samples.values), BitsOf(alone.series[i].samples.values))
            << text;
      }
    }
  }
}

TEST_F(ManySeries, StripesCountEverySeriesOnce) {
  for (const auto& [time, value] : PointsOf(Must(Ask("count by (group) (m)")))) {
    ASSERT_EQ(value, kSeries / 3);
  }
}

TEST_F(ManySeries, LimitsEndAQueryAndNameTheirFlag) {
  constexpr StatusCode kExhausted = StatusCode::kResourceExhausted;
  EXPECT_TRUE(Fails(Ask("sum(m)", {.samples = 1000}), kExhausted, "--query-max-samples"));
  EXPECT_TRUE(Fails(Ask("m", {.memory_bytes = 400'000}), kExhausted, "--query-max-memory"));
  EXPECT_TRUE(Ask("sum(m)", {.memory_bytes = 400'000}).ok()) << "an aggregate holds no series";
  EXPECT_TRUE(Fails(Ask("m", {.timeout = {}}), StatusCode::kDeadlineExceeded, "--query-timeout"));
  EXPECT_TRUE(Fails(Ask(std::string(5000, '(')), StatusCode::kInvalidArgument, "nested over"));
  std::string chain = "1";
  for (int i = 0; i < 5000; ++i) chain += "+1";
  EXPECT_TRUE(Fails(Ask(chain), StatusCode::kInvalidArgument, "nested over"));
}

TEST_F(ManySeries, SeriesOutsideTheRangeCostNoMemory) {
  db.Write(Key("m", {{"id", "live"}}), {{5'000'000, 1}});
  for (const bool sealed : {false, true}) {
    if (sealed) Must(db->Compact());
    const Query query{"m / m", {5'000'000, 5'010'000}, 1};
    EXPECT_EQ(Must(Execute({*db, {.memory_bytes = 2'000'000}}, query)).series.size(), 1);
  }
}

TEST_F(ManySeries, GroupsAndRegularExpressionsCount) {
  std::string nested = "m";
  for (int i = 0; i < 50; ++i) nested.insert(0, "sum without () (").push_back(')');
  EXPECT_TRUE(Fails(Ask("count(" + nested + ")", {.memory_bytes = 1'000'000}),
                    StatusCode::kResourceExhausted, "memory"));
  std::string wide = "m";
  for (int i = 0; i < 100; ++i) wide += R"( + m{a=~"\\pL{40}"})";
  EXPECT_TRUE(Fails(Ask(wide), StatusCode::kInvalidArgument, "regular expressions compile to"));
}

TEST_F(ManySeries, AnInterruptEndsALongQuery) {
  int calls = 0;
  const Interrupt interrupt = [&] {
    return ++calls > 20 ? absl::CancelledError("gone") : OkStatus();
  };
  const Query query{"max(max_over_time(m[10m:1ms]))", kRange, {}};
  EXPECT_TRUE(Fails(Execute({*db}, query, interrupt), StatusCode::kCancelled, "gone"));
  EXPECT_LT(calls, 25);
}

TEST(Pearson, AgreesWithPlainArithmeticOnALargeLevelWithGaps) {
  std::mt19937_64 random(1);
  for (size_t size = 5; size < 70; ++size) {
    std::vector<double> x(size);
    std::vector<double> y(size);
    long double sums[6] = {};
    for (size_t i = 0; i < size; ++i) {
      const auto a = static_cast<double>(random() % 1000);
      const double b = a + static_cast<double>(random() % 1000);
      x[i] = i % 7 == 3 ? query::kAbsent : 1e12 + a;
      y[i] = i % 11 == 4 ? HUGE_VAL : -b;
      const double terms[6] = {1, a, b, a * a, b * b, a * b};
      for (size_t k = 0; k < 6 && std::isfinite(x[i] + y[i]); ++k) sums[k] += terms[k];
    }
    const auto [n, a, b, aa, bb, ab] = sums;
    const auto found = query::Pearson(x, y).value();
    EXPECT_EQ(found.points, n);
    EXPECT_NEAR(found.coefficient,
                -(n * ab - a * b) / std::sqrt((n * aa - a * a) * (n * bb - b * b)), 1e-12);
    EXPECT_FALSE(query::Pearson(x, std::vector<double>(size, 0.1)));
  }
}

TEST(Correlation, FindsWhatMovesWithTheTargetAndNothingThatMerelyRises) {
  TestDatabase db;
  std::mt19937_64 random(1);
  std::map<std::string, Points> series;
  double planted = 0;
  double unrelated = 0;
  for (int64_t time = 0; time <= 7'200'000; time += 15'000) {
    const double load = static_cast<double>(time) / 1e5 + static_cast<double>(random() % 100);
    series["web-1.load"].emplace_back(time, load);
    series["idle"].emplace_back(time, 1000 - load + static_cast<double>(random() % 10));
    series["work_total"].emplace_back(time, planted = time == 3'615'000 ? load : planted + load);
    series["uptime_total"].emplace_back(time, unrelated += static_cast<double>(random() % 100));
    series["flat"].emplace_back(time, 0.1);
    if (time < 600'000) series["brief"].emplace_back(time, load);
  }
  for (const auto& [name, points] : series) db.Write(Key(name), points);

  query::CorrelationSearch search{"web-1.load", {}, {60'000, 7'200'000}, {}};
  query::Matches matches = Must(Correlate({*db}, search));
  EXPECT_EQ(matches.step_ms, 60'000);
  ASSERT_EQ(matches.best.size(), 3);
  EXPECT_EQ(matches.best[0].key, Key("work_total"));
  EXPECT_NEAR(matches.best[0].correlation.coefficient, 1, 1e-9);
  EXPECT_EQ(matches.best[1].key, Key("idle"));
  EXPECT_LT(matches.best[1].correlation.coefficient, -0.99);
  EXPECT_LT(std::abs(matches.best[2].correlation.coefficient), 0.3);

  // An expression is averaged over each bucket too, and not just looked at when it ends.
  search.target = "-idle";
  search.limit = 1;
  matches = Must(Correlate({*db}, search));
  ASSERT_EQ(matches.best.size(), 1);
  EXPECT_GT(std::abs(matches.best[0].correlation.coefficient), 0.95);

  for (const auto& [target, words] :
       {std::pair("{__name__=~'.*l.*'}", "must be one series"), std::pair("flat", "too alike"),
        std::pair("none", "no samples")}) {
    search.target = target;
    EXPECT_TRUE(Fails(Correlate({*db}, search), StatusCode::kFailedPrecondition, words));
  }
}

TEST(Correlation, ScoresTheLinesOfTheExpressionsThatItNames) {
  TestDatabase db;
  std::mt19937_64 random(1);
  std::map<std::string, Points> series;
  double total = 0;
  for (int64_t time = 0; time <= 7'200'000; time += 15'000) {
    const auto load = static_cast<double>(random() % 100);
    total += load;
    series[Key("load")].emplace_back(time, load);
    series[Key("load", {{"a.b", "\"\\\n"}})].emplace_back(time, random() % 100);
    series[Key("inf")].emplace_back(time, -load);
    series[Key("work_total")].emplace_back(time, total);
    series[Key("faults")].emplace_back(time, 2 * total);
    if (time % 120'000 == 0) series[Key("seldom_total")].emplace_back(time, total);
  }
  for (const auto& [key, points] : series) db.Write(key, points);

  const auto line_of = [&](const std::string& expression, TimeRange range) {
    const auto result = Must(Execute({*db}, Query{expression, range, 60'000}));
    EXPECT_EQ(result.series.size(), 1) << expression;
    std::vector<double> row((range.last - range.first) / 60'000 + 1, query::kAbsent);
    for (const auto& [time, value] : PointsOf(result)) row[(time - range.first) / 60'000] = value;
    return row;
  };
  struct Case {
    std::string target, expression;
  };
  const Case cases[] = {
      {"rate(work_total[5m])", "rate(work_total[5m])"},
      {"rate(work_total[5m])", R"(avg_over_time({"inf"}[5m]))"},
      {"8 * sum by (job) (rate(faults[1m])) + 1", "rate(faults[1m])"},
      {"rate(work_total[1m])", "rate(seldom_total[6m])"},
      {"increase(faults[10m]) / scalar(count_over_time(faults[1m]))", "increase(work_total[10m])"},
      {"irate(work_total[5m])", R"(last_over_time(load{"a.b"=""}[5m]))"},
      {"-avg_over_time({'inf'}[5m])", "rate(work_total[5m])"},
      {"quantile_over_time(0.5, {'inf'}[5m])", R"(quantile_over_time(0.5, load{"a.b"=""}[5m]))"},
      {"predict_linear({'inf'}[5m], 60)", R"(predict_linear({"inf"}[5m], 60))"},
      {"rate(sum(faults)[5m:15s])", "rate(faults[5m])"},
      {"max_over_time(rate(faults[1m])[10m:])", "max_over_time(rate(work_total[1m])[10m:1m])"},
      {"load{'a.b'=''}", "rate(work_total[1m15s])"},
      {"work_total", R"(avg_over_time(load{"a.b"=""}[1m]))"},
  };
  for (const auto& [target, expression] : cases) {
    SCOPED_TRACE(target);
    const bool has_window = target.find('[') != std::string::npos;
    const TimeRange range{has_window ? 907'000 : 900'000, 7'200'000};
    const query::Matches matches = Must(query::Correlate({*db}, {target, {}, range, 60'000}));
    EXPECT_THAT(matches.best,
                testing::Contains(testing::Field(&query::Match::expression, expression)));
    EXPECT_GT(std::abs(matches.best.at(0).correlation.coefficient), 0.999);
    for (const query::Match& match : matches.best) {
      if (!has_window && match.key == Key("seldom_total")) continue;
      const auto drawn = query::Pearson(line_of(matches.target_expression, range),
                                        line_of(match.expression, range));
      EXPECT_NEAR(match.correlation.coefficient, drawn.value().coefficient, 1e-9)
          << match.expression;
    }
  }
}

}  // namespace
}  // namespace silverback::test
