#include "silverback/base/float_histogram.h"

#include <gtest/gtest.h>

#include <cfloat>
#include <cmath>
#include <random>

#include "tests/support/histogram_notation.h"

namespace silverback::test {
namespace {

void ExpectHistogram(const FloatHistogram& got, std::string_view wanted) {
  EXPECT_TRUE(got.Equals(ParseHistogram(wanted))) << DescribeBuckets(got) << " is not " << wanted;
}

TEST(FloatHistogram, BoundsAreThoseOfPrometheus) {
  EXPECT_EQ(ExponentialBound(0, 3), 1);
  EXPECT_EQ(ExponentialBound(-2, -1), 1.0 / 16);
  EXPECT_EQ(ExponentialBound(1, 1), 1.414213562373095);
  EXPECT_EQ(ExponentialBound(-1, 2), 0.8408964152537144);
  EXPECT_EQ(ExponentialBound(1024, 0), DBL_MAX);
  EXPECT_EQ(ExponentialBound(1025, 0), HUGE_VAL);
  EXPECT_EQ(ExponentialBound(INT32_MAX, kMinSchema), HUGE_VAL);
  EXPECT_EQ(ExponentialBound(INT32_MIN, kMinSchema), 0);
  for (int index = -300; index < 300; ++index)
    EXPECT_NEAR(ExponentialBound(index, 8) / std::exp2(index / 256.0), 1, 2e-15);
}

TEST(FloatHistogram, BucketsAreListedFromBelow) {
  EXPECT_EQ(
      DescribeBuckets(ParseHistogram("z_bucket_w:0.75 z_bucket:5 n_buckets:[1 2] buckets:[3 4]")),
      "{count:0 sum:0 -2..-1:2 -1..-0.75:1 -0.75..0.75:5 0.75..1:3 1..2:4}");
  EXPECT_EQ(DescribeBuckets(ParseHistogram("schema:-53 custom_values:[-1 5] buckets:[1 2 3]")),
            "{count:0 sum:0 -inf..-1:1 -1..5:2 5..inf:3}");
}

TEST(FloatHistogram, AddsAnyLayouts) {
  struct Case {
    std::string_view a, b, total;
  };
  constexpr Case kCases[] = {
      {"count:1 sum:2 buckets:[1]", "count:2 sum:3 buckets:[2]", "count:3 sum:5 buckets:[3]"},
      {"buckets:[1]", "buckets:[2] offset:2 n_buckets:[4]", "buckets:[1 0 2] n_buckets:[4]"},
      {"schema:1 buckets:[1 2 3 4] offset:-1", "buckets:[1]", "buckets:[4 7]"},
      {"z_bucket_w:1 z_bucket:1", "buckets:[2 3]", "z_bucket_w:1 z_bucket:3 buckets:[0 3]"},
      {"z_bucket_w:1.5", "buckets:[2 0 3]", "z_bucket_w:1.5 z_bucket:2 buckets:[0 0 3]"},
      {"z_bucket_w:1.5 buckets:[0 7]", "n_buckets:[2 1 3]",
       "z_bucket_w:2 z_bucket:10 n_buckets:[0 0 3]"},
      {"schema:-1 z_bucket_w:1.5 buckets:[0 1]", "buckets:[0 1 1 1]",
       "schema:-1 z_bucket_w:4 z_bucket:3 buckets:[0 0 1]"},
      {"schema:-53 custom_values:[1 2 3] buckets:[1 2 3 4]",
       "schema:-53 custom_values:[2 5] buckets:[1 1 1]",
       "schema:-53 custom_values:[2] buckets:[4 9]"},
  };
  HistogramAdder adder;
  for (const auto& [a, b, total] : kCases) {
    for (const auto& [first, second] : {std::pair(a, b), std::pair(b, a)}) {
      FloatHistogram sum = ParseHistogram(first);
      const Combination combination = adder.Add(sum, ParseHistogram(second));
      ExpectHistogram(sum, total);
      EXPECT_EQ(combination.has_fewer_bounds, sum.layout->is_custom());
    }
  }
  FloatHistogram exponential = ParseHistogram("buckets:[1]");
  EXPECT_TRUE(adder.Subtract(exponential, ParseHistogram("schema:-53")).is_incompatible);
  ExpectHistogram(exponential, "buckets:[1]");
}

TEST(FloatHistogram, CombinesHints) {
  FloatHistogram sum = ParseHistogram("counter_reset_hint:reset");
  HistogramAdder adder;
  EXPECT_TRUE(adder.Add(sum, ParseHistogram("counter_reset_hint:not_reset")).hints_conflict);
  EXPECT_EQ(sum.hint, ResetHint::kUnknown);
  EXPECT_FALSE(adder.Add(sum, ParseHistogram("counter_reset_hint:gauge")).hints_conflict);
  EXPECT_EQ(sum.hint, ResetHint::kGauge);
}

TEST(FloatHistogram, Scales) {
  FloatHistogram histogram = ParseHistogram("count:3 sum:4 z_bucket:1 buckets:[0 2]");
  histogram.Multiply(-2);
  ExpectHistogram(histogram, "count:-6 sum:-8 z_bucket:-2 buckets:[0 -4]");
  EXPECT_EQ(histogram.hint, ResetHint::kGauge);
  histogram.Multiply(-HUGE_VAL);
  ExpectHistogram(histogram, "count:Inf sum:Inf z_bucket:Inf buckets:[0 Inf]");
  histogram.Divide(0);
  ExpectHistogram(histogram, "count:Inf sum:Inf z_bucket:Inf");
}

TEST(FloatHistogram, SumsAreCompensated) {
  HistogramAdder adder;
  std::array<HistogramSum, 2> sums;
  for (const char* term : {"sum:1 buckets:[1]", "sum:1e100 buckets:[1e100 1]"})
    adder.Add(sums[0], ParseHistogram(term));
  for (const char* term : {"sum:2 buckets:[2]", "sum:-1e100 buckets:[5 -1e100] offset:-1"})
    adder.Add(sums[1], ParseHistogram(term));
  adder.Add(sums[0], sums[1]);
  FloatHistogram total;
  sums[0].CopyTo(total);
  ExpectHistogram(total, "sum:3 buckets:[5 3 1] offset:-1");
}

TEST(FloatHistogram, FindsResets) {
  struct Case {
    std::string_view before, after;
    bool is_reset;
  };
  constexpr Case kCases[] = {
      {"count:2 sum:9 buckets:[2]", "count:2 sum:1 buckets:[2]", false},
      {"count:2", "count:1 counter_reset_hint:not_reset", true},
      {"count:2", "count:3 counter_reset_hint:reset", true},
      {"buckets:[1 2]", "buckets:[5 1]", true},
      {"buckets:[1 2]", "buckets:[5] offset:1", true},
      {"buckets:[0 2]", "buckets:[2 1] offset:1", false},
      {"z_bucket:2", "z_bucket:1 buckets:[4]", true},
      {"schema:0", "schema:1", true},
      {"schema:1 buckets:[1 2 3]", "buckets:[1 5]", false},
      {"schema:1 buckets:[1 2 3]", "buckets:[9 4]", true},
      {"z_bucket_w:1", "z_bucket_w:0.5", true},
      {"buckets:[1 2]", "z_bucket_w:1 z_bucket:1 buckets:[0 2]", false},
      {"buckets:[1 2]", "z_bucket_w:1.5 z_bucket:9 buckets:[0 9]", true},
      {"schema:0", "schema:-53", true},
      {"schema:-53 custom_values:[1 2] buckets:[1 2]", "schema:-53 custom_values:[2] buckets:[3]",
       false},
      {"schema:-53 custom_values:[1 2] buckets:[1 2]", "schema:-53 custom_values:[2] buckets:[2 9]",
       true},
  };
  for (const auto& [before, after, is_reset] : kCases) {
    Histograms column;
    ParseHistogram(before).AppendTo(column);
    ParseHistogram(after).AppendTo(column);
    EXPECT_EQ(IsCounterReset(column[0], column[1]), is_reset) << before << " to " << after;
  }
}

TEST(FloatHistogram, TheSumOfHistogramsIsTheHistogramOfAllObservations) {
  std::mt19937 random(1);
  HistogramAdder adder;
  for (int round = 0; round < 200; ++round) {
    HistogramSum sum;
    FloatHistogram all = ParseHistogram("schema:4");
    int32_t lowest_schema = 4;
    for (int term = 0; term < 4; ++term) {
      FloatHistogram part = ParseHistogram("schema:4");
      for (int i = 0; i < 5; ++i) {
        const FloatHistogram one = ParseHistogram(
            fmt::format("schema:4 count:1 {0}buckets:[1] {0}offset:{1}",
                        random() % 4 == 0 ? "n_" : "", static_cast<int>(random() % 60) - 30));
        adder.Add(part, one);
        adder.Add(all, one);
      }
      part.ReduceSchema(static_cast<int32_t>(random() % 7) - 2);
      lowest_schema = std::min(lowest_schema, part.layout->schema);
      adder.Add(sum, part);
    }
    all.ReduceSchema(lowest_schema);
    FloatHistogram total;
    sum.CopyTo(total);
    ASSERT_TRUE(total.Equals(all)) << DescribeBuckets(total) << " is not " << DescribeBuckets(all);
  }
}

}  // namespace
}  // namespace silverback::test
