// Rollups and lossy ageing, in process and on a disk in memory.
#include <benchmark/benchmark.h>

#include <numbers>
#include <random>

#include "silverback/query/promql/engine.h"
#include "tests/bench/data_sets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::bench {
namespace {

using test::kDayMs;
using test::Keep;
using test::kEpoch;
using test::kForever;
using test::TestDatabase;

constexpr int64_t kReplayMs = 15'000;

std::string KeyOf(const formats::Series& series) {
  std::vector<storage::Label> labels;
  labels.reserve(series.labels.size());
  for (const auto& [name, value] : series.labels) labels.push_back({name, value});
  return test::Key(series.name, labels);
}

// Plays a recording again and again at 15 s, with its jitter, up to now. With `carries_on`, a
// series goes on from where it ended, so that counters do not fall back.
test::Points Replay(const Samples& recorded, int64_t duration, bool carries_on) {
  const size_t length = recorded.size();
  const int64_t spacing =
      length < 2 ? 1
                 : (recorded.times.back() - recorded.times[0] + std::ssize(recorded) / 2) /
                       (std::ssize(recorded) - 1);
  const double gain = carries_on && std::ranges::is_sorted(recorded.values)
                          ? recorded.values.back() - recorded.values[0]
                          : 0;
  test::Points points;
  for (int64_t i = 0; i < duration / kReplayMs; ++i) {
    const size_t row = i % length;
    const size_t lap = i / length;
    const int64_t jitter =
        (recorded.times[row] - recorded.times[0] + spacing / 2) % spacing - spacing / 2;
    points.emplace_back(kEpoch - duration + i * kReplayMs + 5000 + jitter % 4000,
                        recorded.values[row] + gain * static_cast<double>(lap));
  }
  return points;
}

void RollupSize(benchmark::State& state, bool carries_on) {
  const std::optional<DataSet> fleet = LoadDataSet("fleet");
  if (!fleet) return state.SkipWithError("the data set is absent; set SILVERBACK_DATA");
  TestDatabase db;
  db.options.shard_count.reset();
  db.options.policies = {Keep(kForever, {{5 * kMinuteMs}, {kHourMs}})};
  for (const auto& [series, samples] : *fleet)
    db.Write(KeyOf(series), Replay(samples, kDayMs, carries_on));
  while (state.KeepRunning()) Require(db->Compact());
  const storage::StorageStats stats = db->Stats();
  const auto fine = static_cast<double>(stats.by_tier.at(5 * kMinuteMs).bytes);
  const auto coarse = static_cast<double>(stats.by_tier.at(kHourMs).bytes);
  const double raw = static_cast<double>(stats.sample_bytes) - fine - coarse;
  state.counters["raw_bytes_per_sample"] = raw / static_cast<double>(stats.sealed_samples);
  state.counters["share_5m"] = fine / raw;
  state.counters["share_1h"] = coarse / raw;
}
BENCHMARK_CAPTURE(RollupSize, looped, false)->Iterations(1)->Unit(benchmark::kSecond);
BENCHMARK_CAPTURE(RollupSize, counters_carry_on, true)->Iterations(1)->Unit(benchmark::kSecond);

// Rolls up a week of one latency histogram of schema 3, sampled every 15 s, and reports the
// megabytes of a year of such weeks. Its traffic swings by half each day, its latencies are
// log-normal around 50 ms, and its process restarts once.
void HistogramRollupSize(benchmark::State& state, double per_second,
                         storage::Aggregates aggregates) {
  constexpr int64_t kWeekMs = 7 * kDayMs;
  std::mt19937_64 random(1);
  std::lognormal_distribution<double> latency(std::log(0.05), 1);
  HistogramSamples samples;
  test::SparseHistogram now{.scale = {.schema = 3, .zero_threshold = 0x1p-128}};
  for (int64_t age = 0; age < kWeekMs; age += kReplayMs) {
    if (age == kWeekMs / 2) now = {.scale = now.scale};
    const double swing = std::sin(2 * std::numbers::pi * static_cast<double>(age) / kDayMs) / 2;
    for (int count = std::poisson_distribution(15 * per_second * (1 + swing))(random); count > 0;
         --count) {
      const double seconds = std::ceil(latency(random) * 1e9) / 1e9;
      ++now.positive[static_cast<int32_t>(std::ceil(8 * std::log2(seconds)))];
      now.sum += seconds;
    }
    samples.times.push_back(kEpoch - kWeekMs + age + 5000 + (random() % 7 == 0 ? 3 : 0));
    now.AddTo(samples.values);
  }
  TestDatabase db;
  db.options.policies = {
      Keep(kForever, {{5 * kMinuteMs, kForever, aggregates}, {kHourMs, kForever, aggregates}})};
  Require(db.TryWriteHistograms(test::Key("h"), samples.span()));
  while (state.KeepRunning()) Require(db->Compact());
  const storage::StorageStats stats = db->Stats();
  const auto in_a_year = [](uint64_t bytes) { return static_cast<double>(bytes) * 365 / 7 / 1e6; };
  const uint64_t fine = stats.by_tier.at(5 * kMinuteMs).bytes;
  const uint64_t coarse = stats.by_tier.at(kHourMs).bytes;
  state.counters["buckets"] = static_cast<double>(now.positive.size());
  state.counters["MB_raw"] = in_a_year(stats.sample_bytes - fine - coarse);
  state.counters["MB_5m"] = in_a_year(fine);
  state.counters["MB_1h"] = in_a_year(coarse);
}
BENCHMARK_CAPTURE(HistogramRollupSize, busy, 100, storage::kAllAggregates)->Iterations(1);
BENCHMARK_CAPTURE(HistogramRollupSize, busy_increase, 100, storage::kIncrease)->Iterations(1);
BENCHMARK_CAPTURE(HistogramRollupSize, quiet, 0.1, storage::kAllAggregates)->Iterations(1);
BENCHMARK_CAPTURE(HistogramRollupSize, quiet_increase, 0.1, storage::kIncrease)->Iterations(1);

// Queries 100 counters and 100 gauges, sampled every 15 s, on one thread.
void MonthFromATier(benchmark::State& state, const char* expression) {
  static TestDatabase* const kDb = [] {
    auto* db = new TestDatabase();
    db->options.policies = {Keep(kForever, {{5 * kMinuteMs}, {kHourMs}})};
    std::minstd_rand random(1);
    for (int i = 0; i < 200; ++i) {
      test::Points points;
      int64_t level = 0;
      for (int64_t time = kEpoch - 31 * kDayMs + 5000; time < kEpoch; time += kReplayMs) {
        level += static_cast<int64_t>(random() % 41) - (i < 100 ? 0 : 20);
        points.emplace_back(time + (time / kReplayMs % 7 == 0 ? 3 : 0),
                            static_cast<double>(level) / 100);
      }
      db->Write(test::Key(i < 100 ? "counter" : "gauge", {{"n", std::to_string(i)}}), points);
    }
    Require((*db)->Compact());
    return db;
  }();
  query::promql::Query query{expression, {kEpoch - 30 * kDayMs, kEpoch}, kHourMs};
  std::array<double, 2> best = {HUGE_VAL, HUGE_VAL};
  while (state.KeepRunning()) {
    for (const bool raw : {false, true}) {
      query.resolution = raw ? query::Resolution(0) : std::nullopt;
      const auto began = std::chrono::steady_clock::now();
      benchmark::DoNotOptimize(Require(Execute({**kDb}, query)));
      best[raw ? 1 : 0] = std::min(best[raw ? 1 : 0], SecondsSince(began));
    }
  }
  state.counters["tier_ms"] = best[0] * 1000;
  state.counters["speedup"] = best[1] / best[0];
}
BENCHMARK_CAPTURE(MonthFromATier, rate, "sum(rate(counter[1h]))")->Iterations(20);
BENCHMARK_CAPTURE(MonthFromATier, avg, "avg(avg_over_time(gauge[1h]))")->Iterations(20);
BENCHMARK_CAPTURE(MonthFromATier, max, "max_over_time(gauge[1h])")->Iterations(20);

// Reports the bytes per sample, times and headers included, once all of a data set has aged under
// `modelar`.
void LossySize(benchmark::State& state, const char* data_set) {
  const std::optional<DataSet> data = LoadDataSet(data_set);
  if (!data) return state.SkipWithError("the data set is absent; set SILVERBACK_DATA");
  while (state.KeepRunning()) {
    for (const double share : {0.0, 0.001, 0.01, 0.05}) {
      const auto bound = codecs::ErrorBound::Relative(share);
      TestDatabase db;
      db.options.shard_count.reset();
      db.clock.Advance(100 * 365 * kDayMs);
      if (share > 0)
        db.options.policies = {
            test::WithLoss(Keep(kForever), 1, codecs::ValueCodecId::kModelar, bound)};
      for (const auto& [series, samples] : *data) {
        test::Points points;
        test::AppendPoints(samples.span(), points);
        db.Write(KeyOf(series), points);
      }
      Require(db->Compact());
      const storage::StorageStats stats = db->Stats();
      state.counters[bound.ToString()] =
          static_cast<double>(stats.sample_bytes) / static_cast<double>(stats.sealed_samples);
    }
  }
}
BENCHMARK_CAPTURE(LossySize, fleet, "fleet")->Iterations(1);
BENCHMARK_CAPTURE(LossySize, cloudwatch, "cloudwatch")->Iterations(1);
BENCHMARK_CAPTURE(LossySize, azure, "azure")->Iterations(1);
BENCHMARK_CAPTURE(LossySize, sensors, "sensors")->Iterations(1);
BENCHMARK_CAPTURE(LossySize, facebook, "facebook")->Iterations(1);

}  // namespace
}  // namespace silverback::bench
