#include "silverback/base/histogram.h"

#include <numeric>

#include "tests/support/checks.h"
#include "tests/support/histogram_shapes.h"

namespace silverback::test {
namespace {

struct OwnedHistogram {
  HistogramView view() const { return {&layout, counts, sum, hint}; }

  HistogramLayout layout = {.schema = 2, .negative = {1}, .positive = {-3, 5}};
  std::vector<uint64_t> counts = {10, 1, 2, 3, 4};
  double sum = 7;
  ResetHint hint = ResetHint::kUnknown;
};

OwnedHistogram WithBounds(std::vector<double> bounds, std::vector<int32_t> buckets = {0}) {
  std::vector<uint64_t> counts(HistogramView::kFirstBucket + buckets.size());
  return {.layout = {.schema = kCustomSchema,
                     .custom_bounds = std::move(bounds),
                     .positive = std::move(buckets)},
          .counts = std::move(counts)};
}

OwnedHistogram WithFloatCount(double count) {
  return {.layout = {.has_float_counts = true}, .counts = {ToBits(1), ToBits(count)}};
}

template <typename Change>
OwnedHistogram Changed(const Change& change, OwnedHistogram histogram = {}) {
  change(histogram);
  return histogram;
}

template <typename T>
std::vector<T> Rising(size_t count) {
  std::vector<T> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

TEST(Histogram, ValidateAcceptsWhatPrometheusStores) {
  const OwnedHistogram cases[] = {
      {},
      {.counts = {12, 1, 2, 3, 4}, .sum = NAN},
      {.counts = {UINT64_MAX, 0, 0, UINT64_MAX - 1, 1}},
      {.layout = {}, .counts = {0, 0}, .sum = FromBits(kStaleMarkerBits)},
      WithBounds({}),
      WithBounds({-HUGE_VAL, 1}, {0, 2}),
      WithBounds(Rising<double>(kMaxHistogramBuckets), Rising<int32_t>(kMaxHistogramBuckets)),
      WithFloatCount(2.5),
      WithFloatCount(-0.0),
      WithFloatCount(NAN),
  };
  for (const OwnedHistogram& histogram : cases) EXPECT_EQ(Validate(histogram.view()), OkStatus());
  for (const HistogramShape shape : AllHistogramShapes()) {
    const HistogramSamples samples = MakeHistograms(shape, 100, 1);
    for (size_t i = 0; i < samples.size(); ++i) Must(Validate(samples.values[i]));
  }
}

TEST(Histogram, ValidateNamesTheFault) {
  const std::pair<OwnedHistogram, std::string_view> cases[] = {
      {Changed([](auto& h) { h.layout.schema = 9; }), "schema is 9"},
      {Changed([](auto& h) { h.layout.schema = -5; }), "schema is -5"},
      {Changed([](auto& h) { h.layout.zero_threshold = -1; }), "zero threshold is -1"},
      {Changed([](auto& h) { h.layout.zero_threshold = NAN; }), "zero threshold is nan"},
      {Changed([](auto& h) {
         h.layout.positive = {5, 5};
       }),
       "spans overlap"},
      {Changed([](auto& h) { h.layout.custom_bounds = {1}; }), "exponential schema 2"},
      {Changed([](auto& h) { h.layout.positive = Rising<int32_t>(kMaxHistogramBuckets); }),
       "16385 buckets"},
      {Changed([](auto& h) { h.counts.pop_back(); }), "do not fit its 3 buckets"},
      {Changed([](auto& h) { h.hint = static_cast<ResetHint>(4); }), "hint is 4"},
      {{.counts = {9, 1, 2, 3, 4}, .sum = NAN}, "count of 9 is below the 10"},
      {{.counts = {11, 1, 2, 3, 4}}, "count of 11 is above the 10"},
      {{.counts = {0, 1, UINT64_MAX, 0, 0}}, "2^64"},
      {WithFloatCount(-1), "negative count -1"},
      {WithBounds({2, 2}), "2 follows 2"},
      {WithBounds({NAN}), "bound is nan"},
      {WithBounds({HUGE_VAL}), "bound is inf"},
      {WithBounds({1}, {2}), "beyond its 1 custom bounds"},
      {WithBounds({1}, {-1}), "beyond its 1 custom bounds"},
      {WithBounds(Rising<double>(kMaxHistogramBuckets + 1)), "16385 custom bounds"},
      {Changed([](auto& h) { h.layout.negative = {0}; }, WithBounds({1})), "negative buckets"},
      {Changed(
           [](auto& h) {
             h.counts = {1, 1, 0};
           },
           WithBounds({1})),
       "a zero bucket"},
  };
  for (const auto& [histogram, words] : cases)
    EXPECT_TRUE(Fails(Validate(histogram.view()), StatusCode::kInvalidArgument, words));
}

TEST(Histogram, EqualityIgnoresOnlyEmptyBuckets) {
  const OwnedHistogram usual;
  const OwnedHistogram padded = {
      .layout = {.schema = 2, .negative = {0, 1}, .positive = {-3, 5, 9}},
      .counts = {10, 1, 0, 2, 3, 4, 0}};
  EXPECT_TRUE(usual.view() == padded.view() && padded.view() == usual.view());
  EXPECT_TRUE(usual.layout.HasScaleOf(padded.layout) && usual.layout != padded.layout);

  const OwnedHistogram others[] = {
      {.sum = 8},
      {.hint = ResetHint::kGauge},
      {.counts = {11, 1, 2, 3, 4}},
      {.counts = {10, 2, 2, 3, 4}},
      {.counts = {10, 1, 2, 3, 0}},
      Changed([](auto& h) { h.layout.schema = 3; }),
      Changed([](auto& h) { h.layout.zero_threshold = -0.0; }),
      Changed([](auto& h) { h.layout.has_float_counts = true; }),
      Changed([](auto& h) { h.layout.negative = {2}; }),
  };
  for (const OwnedHistogram& other : others)
    EXPECT_FALSE(usual.view() == other.view() || other.view() == usual.view());
  EXPECT_FALSE(WithBounds({0.0}).view() == WithBounds({-0.0}).view());
  EXPECT_TRUE(WithFloatCount(NAN).view() == WithFloatCount(NAN).view());
}

TEST(Histogram, AViewSplitsItsCounts) {
  const OwnedHistogram histogram;
  EXPECT_THAT(histogram.view().negative(), testing::ElementsAre(2));
  EXPECT_THAT(histogram.view().positive(), testing::ElementsAre(3, 4));
  EXPECT_EQ(histogram.view().CountAt(HistogramView::kTotal), 10);
  EXPECT_EQ(WithFloatCount(2.5).view().CountAt(HistogramView::kZero), 2.5);
}

TEST(Histograms, NeighboursShareTheirLayoutAndOneMatrix) {
  const OwnedHistogram usual;
  const OwnedHistogram custom = WithBounds({1});
  Histograms column;
  for (const OwnedHistogram* histogram : {&usual, &usual, &custom}) column.Add(histogram->view());
  EXPECT_EQ(column.LayoutOf(0), column.LayoutOf(1));
  EXPECT_EQ(column[0].counts.data() + usual.counts.size(), column[1].counts.data());
  EXPECT_TRUE(column[1] == usual.view() && column[2] == custom.view());

  Histograms copy;
  copy.Add(column, 2);
  EXPECT_EQ(copy.LayoutOf(0), column.LayoutOf(2));
}

TEST(Histograms, RowsAddedAfterATruncationStartEmpty) {
  const HistogramSamples samples = MakeHistograms(HistogramShape::kChangingScale, 40, 1);
  for (size_t size = 0; size <= samples.size(); ++size) {
    Histograms column = samples.values;
    column.Truncate(size);
    const double sum = 1;
    const ResetHint hint = ResetHint::kGauge;
    EXPECT_THAT(column.AddRows(samples.values.LayoutOf(0), {&sum, 1}, {&hint, 1}),
                testing::Each(0));
    ASSERT_EQ(column.size(), size + 1);
    EXPECT_EQ(*column[size].layout, *samples.values[0].layout);
    const HistogramSpan kept = samples.span().Slice(0, size);
    EXPECT_TRUE(SameHistograms({kept.times, &column}, kept));
  }
}

TEST(HistogramSamples, TakeSlicesOfOthers) {
  const HistogramSamples samples = MakeHistograms(HistogramShape::kResets, 40, 1);
  HistogramSamples copy;
  copy.Add(samples.span().Slice(0, 15));
  copy.Add(samples.span().Slice(10, 40).Slice(5, 30));
  EXPECT_TRUE(SameHistograms(copy.span(), samples.span()));
  EXPECT_GT(copy.values.heap_bytes(), 40 * sizeof(uint64_t));
  copy.Clear();
  EXPECT_TRUE(copy.empty() && copy.values.empty());
}

}  // namespace
}  // namespace silverback::test
