// What queries say when rollups cannot give the exact answer, and what changes of policy do.
#include "silverback/query/promql/engine.h"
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
