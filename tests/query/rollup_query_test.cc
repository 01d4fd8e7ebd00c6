// What queries say when rollups cannot give the exact answer, and what changes of policy do.
#include <random>

#include "silverback/query/promql/engine.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/range_read.h"
#include "silverback/query/series_listing.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

// Three days of a counter that rises by 2 a second, of which a day stays raw.
class RolledUp : public testing::Test {
 protected:
  static constexpr int64_t kOld = kEpoch - 2 * kDayMs;

  RolledUp() {
    Points points;
    for (int64_t i = 1; i <= 3 * kDayMs / kMinuteMs; ++i) {
      points.emplace_back(kEpoch - 3 * kDayMs + i * kMinuteMs, 120 * i);
    }
    db.Write(Key("c"), points);
  }

  void Apply(const storage::Policy& policy) {
    db->SetPolicies({policy});
    Must(db->Compact());
  }

  // Evaluates `text` every ten minutes for two hours from `start`.
  std::vector<double> Ask(const std::string& text, int64_t start,
                          query::Resolution resolution = {}) {
    const query::promql::Query query{text,
                                     {start, start + 2 * kHourMs},
                                     10 * kMinuteMs,
                                     query::promql::kDefaultLookbackMs,
                                     resolution};
    const query::promql::Result result = Must(Execute({*db}, query));
    warnings = result.annotations.warnings;
    return result.series.empty() ? std::vector<double>() : result.series[0].samples.values;
  }

  static auto AllNear(double value, double error) {
    return testing::AllOf(testing::SizeIs(13), testing::Each(testing::DoubleNear(value, error)));
  }

  TestDatabase db;
  std::set<std::string> warnings;
};

TEST_F(RolledUp, ShortAndUnalignedWindowsAreEstimatedWithAWarning) {
  Apply(Keep(kDayMs, {{kHourMs}}));
  for (const int64_t start : {kOld + 7000, kEpoch - kDayMs - kHourMs + 7000}) {
    EXPECT_THAT(Ask("rate(c[5m])", start), AllNear(2, 1e-6));
    EXPECT_THAT(warnings, ElementsAre(HasSubstr("resolution of 1h")));
    EXPECT_THAT(Ask("count_over_time(c[95m])", start), AllNear(95, 1));
    EXPECT_THAT(Ask("c > bool 0", start), AllNear(1, 0));
    EXPECT_THAT(Ask("deriv(c[5m])", start), AllNear(2, 1e-6));
    EXPECT_THAT(warnings, ElementsAre(HasSubstr("needs single samples")));
    EXPECT_THAT(Ask("quantile_over_time(0.9, c[1m]) > bool 0", start), AllNear(1, 0));
  }
  EXPECT_THAT(Ask("rate(c[5m])", kEpoch - 5 * kHourMs), AllNear(2, 1e-9));
  EXPECT_THAT(warnings, IsEmpty());
}

TEST_F(RolledUp, ACallerMayPinTheResolution) {
  Apply(Keep(kDayMs, {{kHourMs}}));
  EXPECT_THAT(Ask("rate(c[5m])", kOld, 0), IsEmpty());
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("raw samples have expired")));
  for (const int64_t step : {kHourMs, 2 * kHourMs}) {
    EXPECT_THAT(Ask("rate(c[5m])", kEpoch - 5 * kHourMs, step), AllNear(2, 1e-6));
    EXPECT_THAT(warnings, ElementsAre(HasSubstr("resolution of " + FormatDuration(step))));
  }
}

TEST_F(RolledUp, AQueryNamesTheAggregateThatItLacks) {
  Apply(Keep(kDayMs, {{5 * kMinuteMs, kForever, storage::kMax}}));
  EXPECT_EQ(Ask("max_over_time(c[10m])", kOld)[0], 2 * 86'400);
  EXPECT_THAT(Ask("rate(c[10m])", kOld), IsEmpty());
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("5m rollups do not keep increase")));
  // A policy that adds an aggregate fills it in where raw samples are left.
  Apply(Keep(kDayMs, {{5 * kMinuteMs}}));
  EXPECT_THAT(Ask("rate(c[10m])", kEpoch - 5 * kHourMs, 5 * kMinuteMs), AllNear(2, 1e-9));
  EXPECT_THAT(Ask("sum_over_time(c[10m])", kOld), IsEmpty());
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("do not keep sum")));
}

TEST_F(RolledUp, AChangeOfTiersLosesNoTimeThatThePolicyKeeps) {
  const auto total = [&] { return Ask("count_over_time(c[10d])", kEpoch)[0]; };
  const auto steps = [&] {
    std::vector<int64_t> minutes;
    for (const auto& [step, usage] : db->Stats().by_tier) minutes.push_back(step / kMinuteMs);
    return minutes;
  };
  Apply(Keep(kDayMs, {{5 * kMinuteMs}}));
  Apply(Keep(kDayMs, {{kHourMs}}));
  EXPECT_THAT(steps(), ElementsAre(60)) << "the new tier is filled from the old, which then goes";
  EXPECT_EQ(total(), 3 * 1440);
  Apply(Keep(kDayMs, {{7 * kMinuteMs}}));
  EXPECT_THAT(steps(), ElementsAre(7, 60)) << "only the old tier has the first two days";
  EXPECT_EQ(total(), 3 * 1440);
  db.Restart();
  Must(db->Compact());
  EXPECT_EQ(total(), 3 * 1440) << "without policies, everything stays";
  Apply(Keep(kDayMs));
  EXPECT_THAT(steps(), IsEmpty());
  EXPECT_EQ(total(), 1440);
}

TEST_F(RolledUp, FinerDataAnswersFromWhereItBeginsAfterAMiddleTierIsRemoved) {
  constexpr int64_t kFine = 5 * kMinuteMs;
  constexpr int64_t kFloor = kOld + 15 * kMinuteMs;
  db.Write(Key("c"), {{kFloor + 9 * kMinuteMs, 1e9}});
  db.clock.Advance(15 * kMinuteMs);
  Apply(Keep(kDayMs, {{kFine, 2 * kDayMs}, {15 * kMinuteMs, 2 * kDayMs + kHourMs}, {kHourMs}}));
  Apply(Keep(kDayMs, {{kFine, 2 * kDayMs}, {kHourMs}}));
  ASSERT_FALSE(db.ReadTier(Key("c"), 15 * kMinuteMs));

  const std::vector<double> exact = Ask("max_over_time(c[5m])", kFloor + 10 * kMinuteMs);
  EXPECT_THAT(warnings, IsEmpty());
  EXPECT_EQ(exact[0], 1e9);
  EXPECT_EQ(exact[1], 2 * (86'400 + 35 * 60));
  const std::vector<double> across = Ask("max_over_time(c[5m])", kFloor - 10 * kMinuteMs);
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("resolution of 1h")));
  EXPECT_THAT(std::span(across).subspan(2), testing::ElementsAreArray(exact.data(), 11));

  const query::Downsampling counts{kFine, query::Aggregation::kCount};
  const auto stream =
      Must(query::RunRangeRead(*db, {Named("c"), {kOld, kOld + kHourMs}, counts, {}}));
  Points points;
  for (query::SeriesSlice slice; !(slice = Must(stream->Next())).points.empty();)
    AppendPoints(slice.points, points);
  std::erase_if(points, [](const auto& point) { return point.first <= kFloor; });
  EXPECT_THAT(points,
              testing::AllOf(testing::SizeIs(9), testing::Each(testing::Pair(testing::_, 5))));
}

TEST_F(RolledUp, ASeriesEndsAtItsStaleMarker) {
  // The marker of `alone` is in a bucket of its own, and that of `late` comes after the rollup.
  for (const auto& [name, end] : {std::pair("shared", 27), {"alone", 60}, {"late", 27}}) {
    Points points;
    for (int minute = 1; minute <= end; ++minute) points.emplace_back(kOld + minute * kMinuteMs, 1);
    if (name != std::string_view("late"))
      points.emplace_back(kOld + (end + 1) * kMinuteMs, query::kAbsent);
    db.Write(Key(name), points);
  }
  const auto expect_ends = [&] {
    EXPECT_THAT(Ask("shared", kOld + 10 * kMinuteMs), ElementsAre(1, 1));
    EXPECT_THAT(Ask("late", kOld + 10 * kMinuteMs), ElementsAre(1, 1));
    EXPECT_THAT(Ask("timestamp(shared) > bool 0", kOld + 10 * kMinuteMs), ElementsAre(1, 1));
    EXPECT_THAT(Ask("alone", kOld + kHourMs + 59'999), ElementsAre(1));
    EXPECT_THAT(Ask("alone", kOld + kHourMs + 60'000), IsEmpty());
    EXPECT_THAT(Ask("last_over_time(alone[5m])", kOld + 62 * kMinuteMs), ElementsAre(1));
    const auto stream = Must(query::ReadLastSamples(*db, Named("alone"), {}));
    const SampleSpan last = Must(stream->Next()).points;
    EXPECT_THAT(last.times, ElementsAre(kOld + 61 * kMinuteMs));
    EXPECT_THAT(last.values, ElementsAre(testing::Truly(IsStaleMarker)));
  };
  Apply(Keep(kDayMs, {{5 * kMinuteMs}}));
  db.Write(Key("late"), {{kOld + 28 * kMinuteMs, query::kAbsent}});
  expect_ends();
  Apply(Keep(kDayMs, {{kHourMs}}));
  db.Restart();
  expect_ends();

  // A marker can be overwritten or deleted by itself.
  db.Write(Key("alone"), {{kOld + 61 * kMinuteMs, 2}});
  const int64_t marker = kOld + 28 * kMinuteMs;
  EXPECT_EQ(Must(db->Delete(Named("shared"), {marker, marker})).widened_to_ms, 0);
  for (int round = 0; round < 2; ++round) {
    EXPECT_THAT(Ask("alone", kOld + 62 * kMinuteMs), ElementsAre(2));
    EXPECT_THAT(Ask("shared", kOld + 10 * kMinuteMs), ElementsAre(1, 1, 1));
    Must(db->Compact());
  }
}

TEST_F(RolledUp, EachFunctionAcrossAResetIsExactOrSaysThatItIsNot) {
  // It rises by 1 a second, and is reset so that the hour's last sample is still above its first.
  Points points;
  for (int64_t second = 30; second <= 3 * 3600; second += 30)
    points.emplace_back(kOld + second * 1000, second <= 3450 ? second : second - 3450);
  db.Write(Key("hits"), points);
  std::map<std::pair<std::string, int64_t>, std::vector<double>> raw;
  for (const query::promql::Function& function : query::promql::RangeFunctions()) {
    for (const char* window : {"5m", "1h"}) {
      std::string text = fmt::format("{}(", function.name);
      for (const query::promql::Type type : function.arguments) {
        text += type == query::promql::Type::kRangeVector ? fmt::format("hits[{}]", window)
                : type == query::promql::Type::kScalar    ? "0.5"
                                                          : "hits";
        text += ',';
      }
      text.back() = ')';
      for (const int64_t time : {kOld + kHourMs / 2, kOld + kHourMs}) raw[{text, time}];
    }
  }
  const auto at = [&](const std::string& text, int64_t time) {
    const query::promql::Result result =
        Must(Execute({*db}, query::promql::Query{text, {time, time}, kHourMs}));
    warnings = result.annotations.warnings;
    return result.series.empty() ? std::vector<double>() : result.series[0].samples.values;
  };
  for (auto& [query, values] : raw) values = at(query.first, query.second);
  Apply(Keep(kDayMs, {{kHourMs}}));
  for (const auto& [query, values] : raw) {
    const std::vector<double> found = at(query.first, query.second);
    if (warnings.empty()) {
      EXPECT_THAT(found, testing::Pointwise(testing::DoubleNear(1e-9), values)) << query.first;
    } else {
      const bool reads_only_raw = query.first.starts_with("double_exponential_smoothing");
      EXPECT_THAT(warnings,
                  ElementsAre(HasSubstr(reads_only_raw ? "have expired" : "is estimated")))
          << query.first;
    }
  }
  EXPECT_THAT(Ask("irate(hits[5m])", kOld + kHourMs / 2), AllNear(1, 1e-9));
  EXPECT_THAT(at("idelta(hits[5m])", kOld + 2 * kHourMs), ElementsAre(30));
  EXPECT_THAT(at("resets(hits[3h])", kOld + 3 * kHourMs), ElementsAre(1));
}

TEST_F(RolledUp, EdgesAndFirstSamplesAreExactOnBucketsWhateverTheLookback) {
  // The counter has resets, and gaps both shorter and longer than the lookback.
  std::mt19937_64 random(1);
  Points points;
  int64_t total = 0;
  for (int64_t time = kOld - kHourMs; time < kOld + 3 * kHourMs;) {
    total = (random() % 9 == 0 ? 0 : total) + static_cast<int64_t>(random() % 50);
    points.emplace_back(time, total);
    time += static_cast<int64_t>(1 + random() % (random() % 8 == 0 ? 30 : 4)) * 30'000;
  }
  db.Write(Key("hits"), points);
  std::map<std::string, std::vector<double>> raw;
  for (const char* text :
       {"increase(hits[10m] anchored)", "rate(hits[30m] anchored)", "delta(hits[20m] anchored)",
        "increase(hits[10m] smoothed)", "rate(hits[1h] smoothed)", "delta(hits[20m] smoothed)",
        "hits smoothed", "first_over_time(hits[20m])", "ts_of_first_over_time(hits[10m])",
        "ts_of_last_over_time(hits[10m])"}) {
    raw[text] = Ask(text, kOld);
    EXPECT_GT(raw[text].size(), 5) << text;
  }
  Apply(Keep(kDayMs, {{10 * kMinuteMs}}));
  for (const auto& [text, values] : raw) {
    EXPECT_THAT(Ask(text, kOld), testing::Pointwise(testing::DoubleNear(1e-9), values)) << text;
    EXPECT_THAT(warnings, IsEmpty()) << text;
  }
  for (const char* text : {"rate(c[2m] anchored)", "rate(c[7m] smoothed)"}) {
    EXPECT_THAT(Ask(text, kOld + 4 * kMinuteMs), AllNear(2, 1e-9)) << text;
    EXPECT_THAT(warnings, ElementsAre(HasSubstr("is estimated"))) << text;
  }
}

TEST_F(RolledUp, ASeriesWithOnlyRollupsIsListedAndCanBeDeleted) {
  Apply(Keep(kDayMs, {{kHourMs}}));
  Must(db->Delete(Named("c"), {kEpoch - kDayMs + 1, kMaxTime}));
  Must(db->Compact());
  EXPECT_THAT(Must(query::ListSeries(*db, {.range = {kOld + 1000, kOld + 200'000}})),
              ElementsAre(Key("c")));
  EXPECT_THAT(Must(query::ListSeries(*db, {.range = {kEpoch - kHourMs, kEpoch}})), IsEmpty());
  EXPECT_EQ(Must(Must(query::ReadLastSamples(*db, Named("c"), {}))->Next()).points.size(), 1);

  EXPECT_EQ(Must(db->Delete(Named("c"), {kOld + 200'000, kOld + 300'000})).widened_to_ms, kHourMs);
  EXPECT_EQ(Ask("count_over_time(c[10d])", kEpoch)[0], 2 * 1440 - 60);
  EXPECT_EQ(Must(db->Delete(Named("c"), {})).series, 1);
  Must(db->Compact());
  EXPECT_EQ(db->Stats().series, 0);
  EXPECT_EQ(db->Stats().sample_bytes, 0);
}

TEST_F(RolledUp, LossyDataComesWithItsBoundAndItsRollupsStayExact) {
  const std::vector<double> exact = Ask("sum_over_time(c[10m])", kOld);
  Apply(WithLoss(Keep(kForever, {{10 * kMinuteMs}}), kDayMs, codecs::ValueCodecId::kPmc,
                 codecs::ErrorBound::Relative(0.01)));
  EXPECT_EQ(Ask("sum_over_time(c[10m])", kOld), exact);
  EXPECT_THAT(warnings, IsEmpty());
  EXPECT_THAT(Ask("c", kOld), testing::SizeIs(13));
  EXPECT_THAT(warnings, ElementsAre(HasSubstr("error of up to 1%")));
  Ask("c", kEpoch - 5 * kHourMs);
  EXPECT_THAT(warnings, IsEmpty());
}

}  // namespace
}  // namespace silverback::test
