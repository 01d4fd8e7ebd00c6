// Rollups and lossy ageing, in process and on a disk in memory.
#include <benchmark/benchmark.h>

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
