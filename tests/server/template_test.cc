#include "silverback/server/rules/template/template.h"

#include <absl/strings/str_replace.h>

#include <cmath>
#include <fstream>
#include <random>

#include "silverback/base/histogram_notation.h"
#include "silverback/query/series_notation.h"
#include "tests/support/checks.h"

namespace silverback::test {
namespace {

query::promql::Series TemplateSample(std::string_view series, double value) {
  query::promql::Series sample{Must(query::ParseSeriesKey(series)), {}};
  sample.samples.Add(0, value);
  return sample;
}

StatusOr<std::vector<query::promql::Series>> AnswerTemplateQuery(std::string_view text) {
  if (text == "disk") {
    return std::vector{TemplateSample(R"(disk{mount="/a",size="9"})", 1),
                       TemplateSample(R"(disk{mount="/b",size="10"})", 2.5)};
  }
  if (text == "odd") {
    return std::vector{TemplateSample("odd", NAN), TemplateSample("odd", HUGE_VAL),
                       TemplateSample("odd", -HUGE_VAL)};
  }
  if (text == "down") return absl::UnavailableError("a shard is down");
  return std::vector<query::promql::Series>();
}

StatusOr<std::string> ExpandTemplate(std::string_view text,
                                     const query::promql::Series& sample = TemplateSample(
                                         R"(up{instance="db-1.example.org:9100",job="node"})",
                                         1234567.891)) {
  SB_ASSIGN_OR_RETURN(const auto parsed, server::Template::Parse("__alert_A", text));
  return parsed.Expand(
      {sample, {{"site", "eu"}}, "http://example.org/metrics", 1'500, AnswerTemplateQuery});
}

TEST(Template, ExpandsAsPromtoolDoes) {
  std::ifstream file(SILVERBACK_SOURCE_DIR "/tests/server/template_cases.txt");
  size_t cases = 0;
  for (std::string text, expected; std::getline(file, text);) {
    if (text.empty() || text[0] == '#') continue;
    ASSERT_TRUE(std::getline(file, expected) && expected.starts_with("=> ")) << text;
    absl::StrReplaceAll({{"⏎", "\n"}}, &text);
    absl::StrReplaceAll(
        {{"⏎", "\n"}, {"⌁", "error executing template __alert_A: template: __alert_A:"}},
        &expected);
    const StatusOr<std::string> result = ExpandTemplate(text);
    EXPECT_EQ(result.ok() ? *result : std::string(MessageOf(result.status())), expected.substr(3))
        << text;
    ++cases;
  }
  EXPECT_GT(cases, 80);
}

TEST(Template, HasTheFunctionsThatPromtoolCannotRun) {
  EXPECT_EQ(Must(ExpandTemplate("{{ externalURL }} {{ pathPrefix }}")),
            "http://example.org/metrics /metrics");
  EXPECT_EQ(Must(ExpandTemplate(R"({{ now }} {{ toDuration 90.5 }} {{ urlQueryEscape "a/b c" }})")),
            "1.5 1m30.5s a%2Fb+c");
}

TEST(Template, TakesAHistogramForTheValue) {
  query::promql::Series sample{"", {}, std::make_shared<HistogramSamples>()};
  sample.histograms->times.push_back(0);
  Must(ParseHistogramNotation("{{count:3 sum:4 buckets:[1 2]}}"))
      .AppendTo(sample.histograms->values);
  EXPECT_EQ(Must(ExpandTemplate("{{ $value }} {{ $value.Count }}", sample)),
            "{count:3, sum:4, (0.5,1]:1, (1,2]:2} 3");
}

TEST(Template, KeepsTheCodeOfAFailedQuery) {
  EXPECT_TRUE(Fails(ExpandTemplate(R"({{ query "down" }})"), StatusCode::kUnavailable,
                    "error calling query: a shard is down"));
}

TEST(Template, StopsAtItsLimits) {
  const std::pair<std::string, const char*> cases[] = {
      {std::string(300'000, 'a'), "the limit is 262144"},
      {"{{" + std::string(5000, '(') + "}}", "nested over 100 levels"},
      {R"({{ define "t" }}{{ template "t" }}{{ end }}{{ template "t" }})",
       "nested over 100 levels"},
      {"{{ $x := 1 }}{{ range 999 }}{{ $x = args $x $x }}{{ end }}", "nested over 100 levels"},
      {"{{ range 9999999999 }}{{ end }}", "over 1000000 steps"},
      {R"({{ range 99 }}{{ printf "%99999d" 1 }}{{ end }})", "output has over 1048576 bytes"},
      {R"({{ $x := "a" }}{{ range 99 }}{{ $x = print $x $x }}{{ end }})", "over 1048576 bytes"},
      {R"({{ $x := printf "%9999d" 1 }}{{ range 60 }}{{ $x = args $x $x }}{{ end }}{{ $x }})",
       "over 1048576 bytes"},
      {R"({{ range 9999 }}{{ query "none" }}{{ end }})", "at most 1000 queries"},
  };
  for (const auto& [text, words] : cases)
    EXPECT_TRUE(Fails(ExpandTemplate(text), StatusCode::kInvalidArgument, words));
}

TEST(Template, PrintsFloatsAsTheCLibraryDoes) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 500; ++i) {
    const double value = std::ldexp(static_cast<double>(static_cast<int64_t>(random())),
                                    static_cast<int>(random() % 160) - 140);
    const std::string format = fmt::format("%{}{}.{}{}", "+-0 "[random() % 4], 1 + random() % 20,
                                           random() % 20, "efgEG"[random() % 5]);
    char expected[128];
    ASSERT_GT(std::snprintf(expected, sizeof expected, format.c_str(), value), 0);
    EXPECT_EQ(
        Must(ExpandTemplate("{{ printf `" + format + "` $value }}", TemplateSample("", value))),
        expected)
        << format;
  }
}

}  // namespace
}  // namespace silverback::test
