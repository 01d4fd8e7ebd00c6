// Native histograms in exports, dumps and the answers of queries.
#include "silverback/formats/series_printer.h"
#include "tests/support/checks.h"
#include "tests/support/histogram_shapes.h"
#include "tests/support/transcript.h"

namespace silverback::test {
namespace {

struct HistogramFileCase {
  std::string content;
  std::string expected;  // The start of the transcript.
};

void ExpectHistogramTranscripts(std::initializer_list<HistogramFileCase> cases) {
  for (const auto& [content, expected] : cases)
    EXPECT_EQ(ReadText(content).substr(0, expected.size()), expected) << content;
}

std::string DumpOf(std::initializer_list<std::string_view> values) {
  std::string dump;
  for (int time = 0; const std::string_view value : values)
    dump += fmt::format("{{__name__=\"h\"}} {} {}\n", value, ++time);
  return dump;
}

TEST(HistogramFiles, AnExportIsReadBackBitForBit) {
  for (const HistogramShape shape : AllHistogramShapes()) {
    SCOPED_TRACE(static_cast<int>(shape));
    const HistogramSamples samples = MakeHistograms(shape, 120, 7, -60'000);
    const Samples floats{{1}, {2.5}};
    const auto printer = formats::MakeJsonLinesPrinter();
    std::string text;
    Must(printer->AddHistograms({"h", {}}, samples.span().Slice(0, 50), text));
    Must(printer->Add({"h", {}}, floats.span(), text));
    Must(printer->AddHistograms({"i", {}}, samples.span().Slice(50, 120), text));
    printer->Finish(text);
    const Transcript read = Transcribe(text);
    EXPECT_TRUE(SameHistograms(read.histograms.span(), samples.span()));
    EXPECT_TRUE(read.text.starts_with("h@1=2.5; h@-60000="));
  }
}

TEST(HistogramFiles, TheSchemaAndTheCountsAreRebuiltFromBounds) {
  for (int32_t schema = kMinSchema; schema <= kMaxSchema; ++schema) {
    const int32_t last = schema < 0 ? 1024 >> -schema : 1024 << schema;
    HistogramSamples samples{{1}, {}};
    SparseHistogram{.scale = {.schema = schema, .zero_threshold = 1e-300},
                    .negative = {{-3, 1}, {5, 2}},
                    .positive = {{-20, 1}, {0, uint64_t{1} << 60}, {last, 1}, {last + 1, 1}},
                    .zero = 3,
                    .sum = 0.1}
        .AddTo(samples.values);
    std::string shown;
    formats::AppendShownHistogram(shown, samples.values[0]);
    EXPECT_TRUE(SameHistograms(Transcribe(DumpOf({shown})).histograms.span(), samples.span()))
        << shown;
  }
}

TEST(HistogramFiles, Dumps) {
  const std::string invalid = "data.txt:1: the histogram is invalid: ";
  ExpectHistogramTranscripts({
      {DumpOf({"{count:4, sum:1.5, [-0.1,0.1]:1, (0.5,1]:3}", "7", "{count:0, sum:NaN}"}),
       "h@1=schema 0 {count:4, sum:1.5, [-0.1,0.1]:1, (0.5,1]:3}; h@2=7; "
       "h@3=schema 8 {count:0, sum:NaN(0x7ff0000000000002)}; Histograms rebuilt"},
      // This is a line of promtool 3.5.
      {DumpOf({"{count:1.00000015e+07, sum:1.5, (1,1.0027112750502025]:1.5, "
               "(1.0108892860517005,1.0136300849514894]:1e+07}"}),
       "h@1=schema 8 floats {count:10000001.5, sum:1.5, (1,1.0027112750502025]:1.5, (1.01"},
      {DumpOf({"{count:1e+06, sum:-9, [-16,-4):1e+06}"}),
       "h@1=schema -1 floats {count:1000000, sum:-9, [-16,-4):1000000}; "},
      {DumpOf({"{count:1, sum:1, (0.5,1]:1}", "{count:2, sum:3, (0.5,1]:1, (1,2.5]:1}",
               "{count:0, sum:0}"}),
       "Histograms with custom bounds, which the file gives only in part, skipped: 3."},
      {DumpOf({"{count:1, sum:1, [-Inf,+Inf]:1}"}), "Histograms with custom bounds"},
      {DumpOf({"{count:1, sum:1, (-1,-0.5]:1}"}), "Histograms with custom bounds"},
      {DumpOf({"{{schema:-53 count:4 sum:2 custom_values:[1 5] offset:1 buckets:[1 3]}}"}),
       "h@1=schema -53 {count:4, sum:2, (1,5]:1, (5,+Inf]:3}; "},
      {DumpOf(
           {"{{count:1.5 z_bucket:1 z_bucket_w:0.25 n_buckets:[0.5] counter_reset_hint:gauge}}"}),
       "h@1=schema 0 floats {count:1.5, sum:0, [-1,-0.5):0.5, [-0.25,0.25]:1}; "},
      {DumpOf({"{{cont:1}}"}), invalid + "it has the unknown key 'cont'"},
      {DumpOf({"{{buckets:[1}}"}), invalid + "expected a list in brackets"},
      {DumpOf({"{{offset:2147483647 buckets:[1 1]}}"}), invalid + "its indexes do not fit"},
      {DumpOf({"{count:1, sum:1, (1,2]:-1}"}), invalid + "it has the negative count -1"},
      {DumpOf({"{count:1, sum:1, (2,1]:1}"}), invalid + "it has a bucket from '2' to '1'"},
      {DumpOf({"{count:1, sum:1, (1,2]}"}), invalid + "expected a bucket's count"},
  });
}

TEST(HistogramFiles, Json) {
  const auto line = [](std::string_view key, std::string_view value) {
    return fmt::format(R"({{"metric":{{"__name__":"h"}},"{}":{}}})", key, value);
  };
  const std::string invalid = "data.txt:1: histograms[0] is invalid: ";
  std::string many = R"([{"custom_bounds":[0)";
  for (size_t i = 0; i < kMaxHistogramBuckets; ++i) many += ",0";
  ExpectHistogramTranscripts({
      {line("histogram", R"([1.5,{"count":"3","sum":"2","buckets":)"
                         R"([[3,"-0.75","0.75","1"],[0,"0.75","1","1"],[0,"1","2","1"]]}])"),
       "h@1500=schema 0 {count:3, sum:2, [-0.75,0.75]:1, (0.75,1]:1, (1,2]:1}; Histograms rebuilt"},
      {line("histograms", R"([[1,{"count":"1","sum":"2","buckets":[[0,"1","2.5","1"]]}]])"),
       "Histograms with custom bounds"},
      {line("histograms", R"([[1,{"count":"1"}]])"), invalid + "its sum is '', not a number"},
      {line("histograms", R"([[1]])"), invalid + "it is not a pair"},
      {line("histograms", R"([{"count":0}])"), invalid + "its timestamp is ''"},
      {line("histograms", R"([{"timestamp":1,"count":1}])"), invalid + "its count of 1 is above"},
      {line("histograms", R"([{"timestamp":1,"count":0.5}])"), invalid + "its count is '0.5'"},
      {line("histograms", R"([{"timestamp":1,"positive":[[1,0],[1,0]]}])"),
       invalid + "its indexes do not rise"},
      {line("histograms", R"([{"buckets":[]}])"), invalid + "it has the unknown key 'buckets'"},
      {line("histograms", many + "]}]"), invalid + "it has over 16384 buckets or bounds"},
  });
}

}  // namespace
}  // namespace silverback::test
