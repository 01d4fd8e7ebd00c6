// Queries over rollups of histograms: the rules of their resets, and what is only estimated.
#include "silverback/query/promql/functions.h"
#include "silverback/query/range_read.h"
#include "silverback/query/scan/series_reader.h"
#include "silverback/query/series_listing.h"
#include "tests/support/flat_results.h"
#include "tests/support/histogram_notation.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class RolledUpHistograms : public testing::Test {
 protected:
  static constexpr int64_t kOld = kEpoch - 2 * kDayMs;

  // Writes a sample every 20 seconds after `start`. Each is a float or a histogram in braces.
  void Write(const std::string& name, int64_t start, const std::vector<std::string>& samples) {
    for (const std::string& text : samples) {
      start += 20'000;
      if (!text.starts_with('{')) {
        db.Write(Key(name), {{start, std::stod(text)}});
        continue;
      }
      HistogramSamples one{{start}, {}};
      ParseHistogram(text.substr(1, text.size() - 2)).AppendTo(one.values);
      Must(db.TryWriteHistograms(Key(name), one.span()));
    }
  }

  // Writes three hours of `h`, which gains 3 and 1 in its two buckets every minute.
  void WriteSteady(int reset_after = INT_MAX) {
    HistogramSamples samples;
    for (int minute = 1; minute <= 180; ++minute) {
      const uint64_t age = minute > reset_after ? minute - reset_after : minute;
      samples.times.push_back(kOld + minute * kMinuteMs);
      SparseHistogram{.positive = {{1, 3 * age}, {2, age}}, .sum = 8 * static_cast<double>(age)}
          .AddTo(samples.values);
    }
    Must(db.TryWriteHistograms(Key("h"), samples.span()));
  }

  void Apply(const storage::Policy& policy) {
    db->SetPolicies({policy});
    Must(db->Compact());
  }

  FlatResult Ask(const std::string& text, TimeRange range, int64_t step = kMinuteMs) {
    const query::promql::Result result =
        Must(Execute({*db}, query::promql::Query{text, range, step}));
    annotations = result.annotations;
    return Flatten(result);
  }
  double ValueAt(const std::string& text, int64_t time) {
    const FlatResult result = Ask(text, {time, time});
    return result.size() == 1 ? result.begin()->second : kNaN;
  }

  // Returns a call of each function of a range, on `metric` with this window.
  static std::vector<std::string> AllCalls(const std::string& metric, const char* window) {
    std::vector<std::string> calls;
    for (const query::promql::Function& function : query::promql::RangeFunctions()) {
      std::string& text = calls.emplace_back(fmt::format("{}(", function.name));
      for (const query::promql::Type type : function.arguments) {
        text += type == query::promql::Type::kRangeVector ? fmt::format("{}[{}],", metric, window)
                : type == query::promql::Type::kScalar    ? "0.5,"
                                                          : metric + ",";
      }
      text.back() = ')';
    }
    return calls;
  }

  TestDatabase db;
  query::Annotations annotations;
};

TEST_F(RolledUpHistograms, FollowTheRulesOfRawSamplesWhereverAnEdgeFalls) {
  const std::string small = "{schema:1 count:3 sum:3 buckets:[1 2]}";
  const std::string large = "{schema:1 count:9 sum:9 buckets:[4 5]}";
  const std::string coarse = "{schema:0 count:20 sum:20 buckets:[10 10]}";
  const std::string hinted = "{schema:1 count:9 sum:9 buckets:[4 5] counter_reset_hint:reset}";
  const std::string gauge = "{schema:1 count:5 sum:2 buckets:[4 1] counter_reset_hint:gauge}";
  const std::string wide =
      "{schema:1 count:30 sum:9 z_bucket:20 z_bucket_w:1 offset:1 buckets:[10]}";
  const std::string custom = "{schema:-53 count:6 sum:6 custom_values:[1 2] buckets:[1 2 3]}";
  const std::string fewer = "{schema:-53 count:9 sum:9 custom_values:[2] buckets:[4 5]}";
  const std::string more = "{schema:-53 count:30 sum:9 custom_values:[1 2] buckets:[9 9 12]}";
  const std::vector<std::vector<std::string>> cases = {
      {coarse, small, large, large, small, large},   // A first sample that is reset has no say.
      {small, coarse, small, large, hinted, large},  // Any other gives the lowest schema.
      {custom, small, large, custom, more, more},
      {more, fewer, more, more, custom, fewer},
      {small, large, wide, small, wide, wide},
      {gauge, gauge, small, gauge, large, gauge},
      {small, "1", large, "2", "3", "4", small, large, large},
  };
  std::map<std::string, std::pair<FlatResult, query::Annotations>> raw;
  for (size_t i = 0; i < 3 * cases.size(); ++i) {
    const std::string name = fmt::format("h{}", i);
    Write(name, kOld + static_cast<int64_t>(i % 3) * 20'000, cases[i / 3]);
    for (const char* window : {"1m", "2m", "4m"}) {
      for (const char* function :
           {"rate", "increase", "delta", "sum_over_time", "avg_over_time", "count_over_time",
            "present_over_time", "first_over_time", "last_over_time", "ts_of_first_over_time",
            "max_over_time", "resets"}) {
        if (function != std::string_view("resets") || i / 3 + 1 < cases.size())
          raw[fmt::format("{}({}[{}])", function, name, window)];
      }
    }
  }
  const TimeRange range{kOld, kOld + 8 * kMinuteMs};
  for (auto& [text, answer] : raw) {
    answer.first = Ask(text, range);
    answer.second = annotations;
  }
  Apply(Keep(kDayMs, {{kMinuteMs}}));
  ASSERT_THAT(db.ReadAll(), IsEmpty());
  for (const auto& [text, answer] : raw) {
    EXPECT_TRUE(AreNear(Ask(text, range), answer.first)) << text;
    EXPECT_EQ(annotations.warnings, answer.second.warnings) << text;
    EXPECT_EQ(annotations.infos, answer.second.infos) << text;
  }
}

TEST_F(RolledUpHistograms, EachFunctionIsExactOrSaysThatItIsNot) {
  WriteSteady(/*reset_after=*/57);
  Write("mixed", kOld, {"1", "{count:1 buckets:[1]}", "5", "2", "{count:2 buckets:[2]}"});
  std::map<std::pair<std::string, int64_t>, FlatResult> raw;
  for (const char* metric : {"h", "mixed"}) {
    for (const char* window : {"5m", "1h"}) {
      for (const std::string& text : AllCalls(metric, window)) {
        for (const int64_t time : {kOld + kMinuteMs, kOld + kHourMs / 2, kOld + kHourMs})
          raw[{text, time}] = Ask(text, {time, time});
      }
    }
  }
  Apply(Keep(kDayMs, {{kHourMs}}));
  for (const auto& [query, expected] : raw) {
    if (AreNear(Ask(query.first, {query.second, query.second}), expected)) continue;
    EXPECT_THAT(annotations.warnings, Contains(HasSubstr("rollups"))) << query.first;
  }
}

TEST_F(RolledUpHistograms, WarnWhereAZeroBucketMayDiffer) {
  const HistogramSamples samples = MakeHistograms(HistogramShape::kChangingScale, 720, 1, kOld + 1);
  Must(db.TryWriteHistograms(Key("h"), samples.span()));
  std::map<std::pair<std::string, int64_t>, FlatResult> raw;
  for (const char* text : {"increase(h[3m])", "increase(h[9m])", "sum_over_time(h[3m])"}) {
    for (int64_t time = kOld; time < kOld + 3 * kHourMs; time += 2 * kMinuteMs)
      raw[{text, time}] = Ask(text, {time, time});
  }
  Apply(Keep(kDayMs, {{kMinuteMs}}));
  int differing = 0;
  int silent = 0;
  for (const auto& [query, expected] : raw) {
    const bool is_exact = AreNear(Ask(query.first, {query.second, query.second}), expected);
    silent += annotations.warnings.empty() ? 1 : 0;
    if (is_exact) continue;
    ++differing;
    EXPECT_THAT(annotations.warnings, ElementsAre(HasSubstr("zero bucket"))) << query.first;
  }
  EXPECT_GT(differing, 0);
  EXPECT_GT(silent, 30);
}

TEST_F(RolledUpHistograms, ShortAndUnalignedWindowsAreEstimatedWithAWarning) {
  WriteSteady(/*reset_after=*/57);
  Apply(Keep(kDayMs, {{kHourMs}}));
  for (const int64_t time :
       {kOld + 30 * kMinuteMs, kOld + 97 * kMinuteMs, kOld + 122 * kMinuteMs}) {
    for (const char* call : {"rate(h[10m])", "irate(h[5m])"}) {
      EXPECT_NEAR(ValueAt(fmt::format("60 * histogram_count({})", call), time), 4, 1e-6) << call;
      EXPECT_THAT(annotations.warnings, ElementsAre(HasSubstr("resolution of 1h")));
      EXPECT_NEAR(ValueAt(fmt::format("histogram_fraction(0, 2, {})", call), time), 0.75, 1e-6);
    }
    EXPECT_NEAR(ValueAt("count_over_time(h[25m])", time), 25, 1);
  }
  EXPECT_EQ(ValueAt("histogram_count(increase(h[2h] anchored))", kOld + 2 * kHourMs), 4 * 119);
  EXPECT_NEAR(ValueAt("histogram_count(idelta(h[5m]))", kOld + 2 * kHourMs), 4, 1e-9);
  EXPECT_EQ(ValueAt("histogram_count(h)", kOld + 119 * kMinuteMs), 4 * (120 - 57));
}

TEST_F(RolledUpHistograms, AQueryNamesTheAggregateThatItLacks) {
  WriteSteady();
  Apply(Keep(kDayMs, {{kHourMs, kForever, storage::kIncrease}}));
  EXPECT_EQ(ValueAt("histogram_count(increase(h[1h]))", kOld + 2 * kHourMs), 240);
  EXPECT_THAT(Ask("sum_over_time(h[1h])", {kOld + kHourMs, kOld + kHourMs}), IsEmpty());
  EXPECT_THAT(annotations.warnings, ElementsAre(HasSubstr("do not keep sum")));
}

TEST_F(RolledUpHistograms, DownsamplingSaysThatItLeavesThemOut) {
  Write("h", kOld, {"1", "{count:1 buckets:[1]}", "5"});
  Apply(Keep(kDayMs, {{kHourMs}}));
  const query::Downsampling sums{kHourMs, query::Aggregation::kSum};
  const auto stream = Must(query::RunRangeRead(*db, {Named("h"), {kOld, kEpoch}, sums, {}}));
  EXPECT_THAT(Must(stream->Next()).points.values, ElementsAre(6));
  EXPECT_THAT(stream->annotations.warnings, ElementsAre(HasSubstr("histograms are left out")));
}

TEST_F(RolledUpHistograms, AreListedGiveTheLastSampleAndCanBeDeleted) {
  WriteSteady();
  Apply(Keep(kDayMs, {{kHourMs}}));
  EXPECT_THAT(Must(query::ListSeries(*db, {.range = {kOld + 1000, kOld + 200'000}})),
              ElementsAre(Key("h")));
  query::SeriesReader reader(*db);
  const auto last = [&] {
    Must(reader.Open(Must(db->Find(Key("h"))), {{}, storage::FetchHints::Scope::kLastSample}));
    return Must(reader.LastMixed({}));
  };
  Histograms expected;
  SparseHistogram{.positive = {{1, 540}, {2, 180}}, .sum = 1440}.AddTo(expected);
  ASSERT_THAT(last().histograms.times, ElementsAre(kOld + 3 * kHourMs));
  EXPECT_TRUE(last().histograms[0] == expected[0]);
  Write("h", kOld + 3 * kHourMs, {"{count:1 buckets:[1]}", "7"});
  Must(db->Compact());
  EXPECT_THAT(last().floats.values, ElementsAre(7));

  EXPECT_EQ(Must(db->Delete(Named("h"), {kOld + 200'000, kOld + 300'000})).widened_to_ms, kHourMs);
  EXPECT_EQ(ValueAt("count_over_time(h[10d])", kEpoch), 122);
  EXPECT_EQ(Must(db->Delete(Named("h"), {})).series, 1);
  Must(db->Compact());
  EXPECT_EQ(db->Stats().sample_bytes, 0);
}

TEST_F(RolledUpHistograms, StayExactUnderALossyPolicyWhenABucketIsRebuilt) {
  WriteSteady();
  Apply(WithLoss(Keep(kForever, {{kHourMs}}), kDayMs, codecs::ValueCodecId::kPmc,
                 codecs::ErrorBound::Relative(0.01)));
  Must(db->Delete(Named("h"), {kOld + 2 * kMinuteMs + 1, kOld + 59 * kMinuteMs}));
  Must(db->Compact());
  EXPECT_EQ(ValueAt("histogram_count(sum_over_time(h[1h]))", kOld + kHourMs), 4 * (1 + 2 + 60));
  EXPECT_THAT(annotations.warnings, IsEmpty());
}

TEST_F(RolledUpHistograms, TakeMemoryForTheWindowsAndNotForTheirWidth) {
  const HistogramSamples samples =
      MakeHistograms(HistogramShape::kSteady, 1440, 1, kOld + 1, kMinuteMs);
  Must(db.TryWriteHistograms(Key("h"), samples.span()));
  Apply(Keep(kHourMs, {{kMinuteMs}}));
  query::Resources resources{*db};
  resources.limits.memory_bytes = 1 << 20;
  const TimeRange end{kOld + kDayMs, kOld + kDayMs};
  Must(Execute(resources, query::promql::Query{"rate(h[1d])", end, kMinuteMs}));
  EXPECT_TRUE(absl::IsResourceExhausted(
      Execute(resources, query::promql::Query{"changes(h[1d])", end, kMinuteMs}).status()));
}

}  // namespace
}  // namespace silverback::test
