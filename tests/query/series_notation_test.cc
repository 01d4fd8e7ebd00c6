#include "tests/query/series_notation.h"

namespace silverback::test {
namespace {

TEST(SeriesNotation, ExpandsEachForm) {
  EXPECT_EQ(
      DescribeSeries({ParseSeries(
          "m 1 _ -1e1-2x1 _x2 0x1 {{count:1 buckets:[1]}}+{{count:2 buckets:[2]}}x1 # 9", 0, 1)}),
      "\n  m 1@0 -10@2 -12@3 0@6 0@7 {count:1 sum:0 0.5..1:1}@8 {count:3 sum:0 0.5..1:3}@9");
}

TEST(SeriesNotation, NamesMistakes) {
  const std::pair<const char*, const char*> cases[] = {
      {"1 two", "'two': expected a number"},
      {"1+2", "'1+2': expected a number"},
      {"1x", "expected a count after x"},
      {"1x5 1x5", "room for only 10 values"},
      {"{{sum:1", "stands between {{ and }}"},
      {"{{summ:1}}", "no key 'summ'"},
      {"{{sum:1 sum:2}}", "sum is repeated"},
      {"{{buckets:[1 a]}}", "buckets: 'a' is not a number"},
      {"{{schema:9}}", "schema must be"},
      {"{{schema:-53 buckets:[1 2]}}", "custom_values do not bound"},
      {"{{}}+{{schema:-53}}x2", "only one of the two"},
  };
  for (const auto& [text, words] : cases)
    EXPECT_TRUE(Fails(query::ParseSeriesValues(text, 10), StatusCode::kInvalidArgument, words));
  EXPECT_TRUE(
      Fails(query::ParseSeriesKey(R"(m{a=~"b"})"), StatusCode::kInvalidArgument, "plain ="));
}

}  // namespace
}  // namespace silverback::test
