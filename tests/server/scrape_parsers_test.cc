#include <random>

#include "tests/support/checks.h"
#include "tests/support/scraped_pages.h"
#include "tests/support/seeds.h"

namespace silverback::test {
namespace {

TEST(ScrapeParsersTest, ReadsTheTextFormat) {
  EXPECT_THAT(
      Transcribe(PageFormat::kText, kTextPage),
      testing::ElementsAre("HELP a_total Two\nlines, a \\ and a \\\".", "TYPE a_total counter",
                           "a_total 1", "a_total{b=x\"}\\\n,c=} -1500 @1700000000000",
                           "TYPE ü.m unknown", "ü.m{l.n=v} nan", "TYPE h histogram",
                           "h_bucket{le=1.0} 2", "h_bucket{le=1e+06} 3", "h_bucket{le=+Inf} 5",
                           "h_sum 7.5", "h_count 5", "TYPE s summary", "s{le=1,quantile=0.5} inf"));
}

TEST(ScrapeParsersTest, ReadsOpenMetrics) {
  EXPECT_THAT(Transcribe(PageFormat::kOpenMetrics, kOpenMetricsPage),
              testing::ElementsAre(
                  "TYPE t_seconds counter", "UNIT t_seconds seconds", "HELP t_seconds A \"text\".",
                  "t_seconds_total 1 # {trace_id=a # b} 0.5",
                  "t_seconds_total{a=b} 2 @1700000000250 #  3 @1700000001000",
                  "t_seconds_created 1700000000", "TYPE h histogram",
                  "h_bucket{le=1e-05} 0.5 # {id=1} 0", "h_bucket{le=+Inf} 2", "h_count 2"));
}

TEST(ScrapeParsersTest, ReadsProtobuf) {
  EXPECT_THAT(
      Transcribe(PageFormat::kProtobuf, ProtobufPage()),
      testing::ElementsAre(
          "HELP c.total Help.", "TYPE c.total counter", "c.total{l.n=v} 2 @5000 # {l.n=v} 3",
          "HELP s Help.", "TYPE s summary", "s_count 2", "s_sum 3", "s{quantile=1.0} 4",
          "HELP h Help.", "TYPE h histogram",
          "h schema 1 bounds [] at [-1] [1, 2, 3] counts [11, 1, 4, 1, 2, 3] sum 9 #  1.5 @2005"));
}

TEST(ScrapeParsersTest, GivesAHistogramInTheFormsThatAreAskedFor) {
  const auto samples = [](const PageOptions& options) {
    std::vector<std::string> lines =
        Transcribe(PageFormat::kProtobuf, ProtobufHistogram(), options);
    return std::vector(lines.begin() + 2, lines.end());
  };
  using testing::ElementsAre;
  using testing::StartsWith;
  EXPECT_THAT(samples({.protobuf = {.takes_native_histograms = false}}),
              ElementsAre("h_count 11", "h_sum 9", "h_bucket{le=1.0} 4", "h_bucket{le=+Inf} 11"));
  EXPECT_THAT(samples({.converts = true, .protobuf = {.takes_native_histograms = false}}),
              ElementsAre("h schema -53 bounds [1] at [] [0, 1] counts [11, 0, 4, 7] sum 9"));
  EXPECT_THAT(samples({.converts = true, .protobuf = {.keeps_classic_histograms = true}}),
              ElementsAre(StartsWith("h schema 1 "), "h_count 11", "h_sum 9", "h_bucket{le=1.0} 4",
                          "h_bucket{le=+Inf} 11"));
  const auto halved =
      ElementsAre(StartsWith("h schema 0 bounds [] at [0] [1, 2] counts [11, 1, 4, 3, 3]"));
  EXPECT_THAT(samples({.protobuf = {.max_schema = 0}}), halved);
  EXPECT_THAT(samples({.protobuf = {.max_buckets = 3}}), halved);
}

TEST(ScrapeParsersTest, ConvertsClassicHistograms) {
  constexpr std::string_view kPage = R"(# TYPE h histogram
h_bucket{a="1",le="2"} 3
h_bucket{a="1",le="1"} 1
h_sum{a="1"} 4
h_bucket{a="falls",le="1"} 2
h_bucket{a="falls",le="+Inf"} 1
h_bucket{a="2",le="+Inf"} 0.5
h_other 1
# TYPE g gauge
g_count 1
)";
  EXPECT_THAT(Transcribe(PageFormat::kText, kPage, {.converts = true}),
              testing::ElementsAre(
                  "TYPE h histogram",
                  "h{a=1} schema -53 bounds [1, 2] at [] [0, 1, 2] counts [3, 0, 1, 2, 0] sum 4",
                  "h_other 1", "h{a=2} schema -53 bounds [] at [] [0] counts [0.5, 0, 0.5] sum 0",
                  "TYPE g gauge", "g_count 1"));
}

TEST(ScrapeParsersTest, ExplainsWhatIsMalformed) {
  using enum PageFormat;
  struct Case {
    PageFormat format;
    std::string page;
    std::string error;
  };
  const std::vector<Case> cases = {
      {kText, "a 1\nb\n", "line 2: a value is missing"},
      {kText, "a one\n", "line 1: 'one' is not a number"},
      {kText, "a 1\r\n", "line 1: '1\\r' is not a number"},
      {kText, "a NaN(0x7ff0000000000002)", "line 1: 'NaN(0x7ff0000000000002)' is not a number"},
      {kText, "a 1 1.5", "line 1: '1.5' is not a time in milliseconds"},
      {kText, "a 1 # {} 1", "line 1: expected the end of the line, found '# {} 1'"},
      {kText, "a.b 1", "line 1: expected a metric name and its labels, found '.b'"},
      {kText, "a{b:c=\"1\"} 1", "line 1: the label name 'b:c' needs quotes"},
      {kText, "a{b=\"1} 1", "line 1: a quote is never closed"},
      {kText, R"(a{b="1",b="2"} 1)", "line 1: the label 'b' is there twice"},
      {kText, "{b=\"1\"} 1", R"(line 1: expected a metric name, found '{b=\"1\"}')"},
      {kText, "# TYPE a info", "line 1: 'info' is not a type of metric"},
      {kText, "# HELP a \xff", "line 1: it is not UTF-8"},
      {kText, std::string((1 << 20) + 1, 'a'), "line 1: it has over 1048576 bytes"},
      {kOpenMetrics, "a 1\n", "the page does not end with # EOF"},
      {kOpenMetrics, "# EOF\na 1\n", "line 2: it follows # EOF"},
      {kOpenMetrics, "a 1\n\n# EOF\n", "line 2: OpenMetrics has no empty lines"},
      {kOpenMetrics, "a 1 # 2\n", "line 1: expected an exemplar, found '2'"},
      {kProtobuf, ProtobufHistogram().substr(0, 30), "the page ends within a MetricFamily"},
      {kProtobuf, std::string(11, '\xff'), "the length of a MetricFamily is malformed"},
      {kProtobuf, ProtobufFamily("m", 9, ""), "the family 'm': its type 9 is unknown"},
      {kProtobuf, ProtobufFamily("m", 1, "\x0a"),
       "the family 'm': the bytes of a Metric are malformed"},
      {kProtobuf, ProtobufHistogram(3),
       "the family 'h': a histogram is invalid: its count of 3 is below the 11 observations in its "
       "buckets"},
  };
  for (const auto& [format, page, error] : cases) EXPECT_EQ(Transcribe(format, page).back(), error);
}

TEST(ScrapeParsersTest, AnySplitIntoChunksParsesTheSame) {
  const std::pair<PageFormat, std::string> pages[] = {
      {PageFormat::kText, std::string(kTextPage)},
      {PageFormat::kOpenMetrics, std::string(kOpenMetricsPage)},
      {PageFormat::kProtobuf, ProtobufPage()}};
  for (int seed = 0; seed < SeedCount(600); ++seed) {
    std::mt19937_64 random(seed);
    auto [format, page] = pages[seed % 3];
    // Errors must be the same too.
    for (uint64_t flips = random() % 3; flips > 0; --flips)
      page[random() % page.size()] = page[random() % page.size()];
    PageOptions options{.converts = random() % 2 == 0};
    const std::vector<std::string> whole = Transcribe(format, page, options);
    options.chunk_sizes = {1 + random() % 3, 1 + random() % 40, 1 + random() % 100};
    options.chunk_sizes.resize(1 + random() % 3);
    ASSERT_EQ(Transcribe(format, page, options), whole) << "seed " << seed;
  }
}

}  // namespace
}  // namespace silverback::test
