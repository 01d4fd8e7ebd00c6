// Queries of native histograms, in process and on one thread.
#include <benchmark/benchmark.h>

#include <cmath>
#include <random>

#include "silverback/query/promql/engine.h"
#include "tests/bench/data_sets.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/test_database.h"

namespace silverback::bench {
namespace {

constexpr int64_t kScrapeMs = 15'000;
constexpr int64_t kHalfHourMs = 30 * kMinuteMs;

// Writes half an hour of 1,000 series of latencies. They fill about 30 to 100 buckets, which differ
// between series, and gain a new one now and then.
void WriteLatencies(test::TestDatabase& db) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 1000; ++i) {
    std::normal_distribution<double> log2_of_seconds(-8 + i % 7, 0.6 + 0.2 * (i % 9));
    test::SparseHistogram histogram{.scale = {.schema = 3, .zero_threshold = 0x1p-128}};
    const auto observe = [&](int count) {
      for (; count > 0; --count) {
        const double exponent = log2_of_seconds(random);
        ++histogram.positive[static_cast<int32_t>(std::ceil(8 * exponent))];
        histogram.sum += std::exp2(exponent);
      }
    };
    observe(1000);
    Histograms column;
    storage::WriteBatch batch;
    for (int64_t time = test::kEpoch - kHalfHourMs + i; time < test::kEpoch; time += kScrapeMs) {
      observe(30);
      histogram.AddTo(column);
      batch.AddHistogram(time, column[column.size() - 1]);
    }
    const std::string key = test::Key("h", {{"n", std::to_string(i)}});
    batch.EndHistogramRun(key);
    Require(db->Write(batch).status());
  }
}

void HistogramQuantile(benchmark::State& state, bool is_range, bool is_sealed) {
  test::TestDatabase db;
  WriteLatencies(db);
  if (is_sealed) Require(db->Compact());
  const query::promql::Query query{"histogram_quantile(0.99, sum(rate(h[5m])))",
                                   {test::kEpoch - kHalfHourMs, test::kEpoch},
                                   is_range ? std::optional(kScrapeMs) : std::nullopt};
  while (state.KeepRunning()) {
    if (Require(Execute({*db}, query)).series.size() != 1) state.SkipWithError("it has no result");
  }
}
BENCHMARK_CAPTURE(HistogramQuantile, instant, false, false)->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(HistogramQuantile, range, true, false)->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(HistogramQuantile, instant_sealed, false, true)->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(HistogramQuantile, range_sealed, true, true)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace silverback::bench
