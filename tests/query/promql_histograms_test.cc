// Histograms of every shape: the engine's fast paths against plain arithmetic, and its limits.
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/slices.h"
#include "tests/query/series_notation.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::test {
namespace {

class PromqlHistograms : public testing::Test {
 protected:
  static constexpr int64_t kSamples = 40;
  static constexpr int64_t kStart = kEpoch - kSamples * kMinuteMs;
  static constexpr query::Grid kGrid{kStart, 3 * kMinuteMs, 14};

  // Returns the samples, which are a minute apart.
  Histograms WriteShape(HistogramShape shape, int seed) {
    const std::string key =
        Key("h", {{"n", std::to_string(seed)}, {"shape", std::to_string(static_cast<int>(shape))}});
    HistogramMaker maker(shape, seed);
    Histograms histograms;
    storage::WriteBatch batch;
    for (int64_t i = 0; i < kSamples; ++i) {
      maker.AddNext(histograms);
      batch.AddHistogram(kStart + i * kMinuteMs, histograms[i]);
    }
    batch.EndHistogramRun(key);
    Must(db_->Write(batch).status());
    return histograms;
  }

  static std::vector<WrittenSeries> AllAsWritten(const std::vector<query::promql::Series>& all) {
    std::vector<WrittenSeries> written;
    std::ranges::transform(all, std::back_inserter(written), AsWritten);
    return written;
  }

  static void ExpectClose(const std::vector<WrittenSeries>& found,
                          const std::vector<WrittenSeries>& expected) {
    EXPECT_FALSE(expected.empty());
    EXPECT_TRUE(std::ranges::equal(
        found, expected, [](const auto& a, const auto& b) { return AreClose(a, b, 1e-9); }))
        << DescribeSeries(found) << "\nis not" << DescribeSeries(expected);
  }

  StatusOr<query::promql::Result> Range(const std::string& text, const query::Limits& limits = {}) {
    return Execute({*db_, limits}, query::promql::Query{text, {kStart, kGrid.end()}, kGrid.step});
  }

  TestDatabase db_;
};

TEST_F(PromqlHistograms, SlicesAndInstantQueriesGiveWhatTheWholeRangeGives) {
  for (const HistogramShape shape : AllHistogramShapes()) WriteShape(shape, 1);
  for (const char* text :
       {"h", "rate(h[7m])", "irate(h[7m])", "delta(h[7m])", "resets(h[7m]) + changes(h[7m])",
        "avg_over_time(h[4m])", "increase(h[8m:2m])", "sum by (shape) (h - h offset 1m)",
        "histogram_quantile(0.9, h </ 5)"}) {
    SCOPED_TRACE(text);
    const std::vector<WrittenSeries> whole = AllAsWritten(Must(Range(text)).series);
    std::vector<uint64_t> samples;
    for (const size_t slice_steps : {kGrid.count, size_t{3}}) {
      query::Execution execution({*db_}, NeverInterrupt);
      const query::promql::Evaluator evaluator(execution, kGrid, query::promql::kDefaultLookbackMs);
      ExpectClose(AllAsWritten(Must(
                      EvaluateInSlices(evaluator, Must(query::promql::Parse(text)), slice_steps))),
                  whole);
      samples.push_back(execution.budget().samples());
    }
    EXPECT_EQ(samples[0], samples[1]);

    std::vector<WrittenSeries> instants = whole;
    for (WrittenSeries& series : instants) series.values.clear();
    for (size_t step = 0; step < kGrid.count; ++step) {
      const query::promql::Query instant{text, {0, kGrid.TimeAt(step)}, {}};
      for (WrittenSeries& series : AllAsWritten(Must(Execute({*db_}, instant)).series)) {
        const auto found = std::ranges::find(instants, series.key, &WrittenSeries::key);
        ASSERT_NE(found, instants.end());
        found->values.merge(series.values);
      }
    }
    ExpectClose(instants, whole);
  }
}

// So many series are summed in stripes. Their layouts differ, and change over time.
TEST_F(PromqlHistograms, ASumOfManySeriesIsTheirSumOneByOne) {
  std::vector<Histograms> all;
  for (int seed = 0; seed < 12; ++seed) {
    for (const HistogramShape shape : {HistogramShape::kSteady, HistogramShape::kScattered})
      all.push_back(WriteShape(shape, seed));
  }
  WrittenSeries expected;
  for (size_t step = 0; step < kGrid.count; ++step) {
    std::optional<FloatHistogram> total;
    for (const Histograms& series : all) {
      FloatHistogram term;
      term.Assign(series.LayoutOf(3 * step), series[3 * step]);
      if (total) HistogramAdder().Add(term, *total);
      total = term;
    }
    expected.values[kGrid.TimeAt(step)] = *total;
  }
  ExpectClose(AllAsWritten(Must(Range("sum(h)")).series), {expected});
  ExpectClose(AllAsWritten(Must(Range("avg(h) * scalar(count(h))")).series), {expected});
}

TEST_F(PromqlHistograms, CountAgainstTheLimits) {
  WriteShape(HistogramShape::kBusy, 1);
  EXPECT_TRUE(absl::IsResourceExhausted(Range("sum(h)", {.samples = kSamples - 1}).status()));

  // The floats of these steps would fit many times over, but only a slice of the histograms does.
  constexpr query::Limits kTight{.memory_bytes = 400'000};
  const auto at_each_second = [&](const char* text, const query::Limits& limits) {
    return Execute({*db_, limits}, query::promql::Query{text, {kStart, kEpoch}, 1000});
  };
  EXPECT_TRUE(absl::IsResourceExhausted(at_each_second("h", kTight).status()));
  constexpr const char* kQuantile = "histogram_quantile(0.5, sum(h))";
  ExpectClose(AllAsWritten(Must(at_each_second(kQuantile, kTight)).series),
              AllAsWritten(Must(at_each_second(kQuantile, {})).series));
  const query::promql::Query subquery{
      "histogram_count(last_over_time(h[40m:1s]))", {0, kEpoch}, {}};
  EXPECT_TRUE(absl::IsResourceExhausted(Execute({*db_, kTight}, subquery).status()));
}

}  // namespace
}  // namespace silverback::test
