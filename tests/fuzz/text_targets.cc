#include <sys/mman.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "silverback/formats/json/json_histogram.h"
#include "silverback/formats/sample_file.h"
#include "silverback/query/promql/engine.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "silverback/query/selector_parser.h"
#include "silverback/server/access/tokens.h"
#include "silverback/server/config/settings_file.h"
#include "tests/fuzz/targets.h"
#include "tests/support/policies.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

// Raw samples in the last hour, and only rollups before.
const storage::Database& QueriedDatabase() {
  static test::TestDatabase db;
  if (db.database) return *db;
  db.options.policies = {test::Keep(kHourMs, {{5 * kMinuteMs, test::kForever}})};
  for (const char* bound : {"1", "5", "+Inf"}) {
    test::Points points;
    for (int64_t i = 0; i < 120; ++i)
      points.emplace_back(test::kEpoch - (119 - i) * kMinuteMs, i * *bound % 700);
    for (const char* name : {"m", "h_bucket"})
      db.Write(test::Key(name, {{"le", bound}, {"job", "a"}}), points);
  }
  test::Must(db->Compact());
  return *db;
}

void RunPromql(ByteView input) {
  const query::Resources resources{QueriedDatabase(),
                                   {std::chrono::milliseconds(200), 100'000, 10'000'000}};
  query::promql::Query query{
      std::string(AsText(input)), {test::kEpoch - 2 * kHourMs, test::kEpoch}, {}};
  if (input.size() % 2 == 0) query.step_ms = 20 * kMinuteMs;
  Execute(resources, query).IgnoreError();
  query::ParseSelector(query.expression).IgnoreError();
  if (const auto written = query::promql::ParseAsWritten(query.expression); written.ok()) {
    const StatusOr<std::string> text = Print(*written, SIZE_MAX);
    Require(text.ok() && query::promql::ParseAsWritten(*text).ok());
  }
}

class CountingSink final : public formats::SampleSink {
 public:
  StatusOr<uint32_t> Define(const formats::Series& /*series*/) override { return defined_++; }
  Status Add(uint32_t series, SampleSpan samples) override {
    Require(series < defined_ && samples.times.size() == samples.values.size());
    return OkStatus();
  }
  // Whatever a reader takes must be valid, and must survive an export.
  Status AddHistograms(uint32_t series, HistogramSpan histograms) override {
    Require(series < defined_);
    for (size_t i = 0; i < histograms.size(); ++i) {
      Require(Validate(histograms[i]).ok());
      std::string text;
      formats::AppendExportedHistogram(text, histograms.times[i], histograms[i]);
      const simdjson::padded_string padded(text);
      formats::json::parser parser;
      formats::json::document document = parser.iterate(padded);
      HistogramSamples again;
      Require(formats::ReadExportedHistogram(document.get_object(), again).ok());
      Require(again.times[0] == histograms.times[i] && again.values[0] == histograms[i]);
    }
    return OkStatus();
  }
  void ReportProblem(const std::string& message) override { Require(!message.empty()); }

 private:
  uint32_t defined_ = 0;
};

// The first byte chooses flags.
void RunReaders(ByteView input) {
  const uint8_t flags = input[0];
  const std::string text(AsText(input.subspan(1)));
  if (flags == 'Y') return server::ParseSettingsFile("file", text).IgnoreError();
  if (flags == 'T') {
    if (const auto tokens = server::Tokens::Parse("file", text); tokens.ok())
      tokens->Check(text.substr(text.rfind('#') + 1), server::Role::kRead).IgnoreError();
    return;
  }
  static const std::string kPath = fmt::format("/proc/self/fd/{}", memfd_create("input", 0));
  std::ofstream(kPath) << text;
  formats::ReadOptions options;
  if ((flags & 1) != 0) absl::LoadTimeZone("Europe/Berlin", &options.time_zone.emplace());
  if ((flags & 2) != 0) options.date_order = formats::DateOrder::kMonthFirst;
  if ((flags & 4) != 0) options.decimal_mark = ',';
  if ((flags & 8) != 0)
    options.time_unit =
        (flags & 16) != 0 ? formats::TimeUnit::kSpreadsheetDays : formats::TimeUnit::kSeconds;
  if ((flags & 128) != 0) options.header_line = 2;
  if ((flags & 160) == 160) options.value_columns = {"2"};
  CountingSink sink;
  if (auto lines = formats::LineReader::Open(kPath); lines.ok())
    ReadSampleFile(*lines, options, sink).IgnoreError();
}

}  // namespace

Target Promql() {
  Target target{
      RunPromql,
      {"histogram_quantile(0.9, sum by (le) (rate(h_bucket[10m] offset -5m)))",
       "m{le=~\"1|5\"} / on (le) group_left (job) h_bucket @ start() > bool 1e3",
       "topk(2, max_over_time(deriv(m[5m])[1h:7m])) or vector(time()) unless absent({\"a.b\"})",
       "label_replace(label_join(m, 'a', '-', 'le'), `b`, '$1', 'a', '(.*)') atan2 -0x1f ^ Inf",
       "count_values without (le) ('v', round(clamp(m, 0, 9), 2)) # remark",
       "increase(m[max_of(2 * step(), 5m)] anchored offset (1m + 2)) + fill_left(-Inf) m smoothed",
       "info(limitk by (le) (1, h_bucket </ 5), {__name__='m', le=~'.*'}) >/ range()"}};
  // Those of the project's own query tests bring every function.
  for (const auto& entry :
       std::filesystem::directory_iterator(SILVERBACK_SOURCE_DIR "/tests/query/promql")) {
    std::ifstream lines(entry.path());
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with("at ")) target.seeds.push_back(line.substr(line.find(": ") + 2));
    }
  }
  std::ranges::sort(target.seeds);
  return target;
}

Target Readers() {
  using std::string_literals::operator""s;
  return {
      RunReaders,
      {" time,host,v\n2024-01-01T00:00:00.5+01:00,\"a,\"\"b\",1.5\n2024-01-02,b,n/a\n",
       "!sep=;\nTitle\nDatum;Zeit;Wert\n29.10.2023;02:30;1.234,5\n29.10.2023;02:00;2\n",
       " Time (GMT-05:00)\tv\n\"Fri, Jan 31, 2024 2:05 PM\"\t1 234\n1/13/24 14:00\tTRUE\n",
       " ,result,_time,_value,_field,_measurement\n,,1700000000000,2,f,m\n",
       " _time,_value,_field,_measurement\n1700000000,2,f,m\n_field,_measurement,_value,_time\n",
       " Month,v\n2023-Q1,1\nJan-23,2\n2023M02,3\n2020-W53-7,4\n2023011405,5\n",
       " # year,mo,day,hour,min,CPU,v\n2023,Feb,3,24,5,0,1\n2023,2,3,24,5,1,2\n",
       "\240title\n(PDH-CSV 4.0) (X)(-60),v\n03/04/2024,250 ms\n03/05/2024,1.1 min\n,-$1.2K\n",
       " __name__,a,timestamp,value\nm,'=b,1970-01-01T00:00:00Z,NaN(0x7ff0000000000002)\n",
       " \xff\xfet\0,\0v\0\n\0"s,
       "8t,v\n45000.5,1\n",
       "8t 45000.5,1\n",
       R"( {"metric":{"__name__":"m"},"values":["NaN",null],"timestamps":[1,2],"nan_bits":{"0":"0x7ff1000000000000"}})",
       R"( {"fields":{"a":2,"b":true},"name":"m","tags":{"h":"a"},"timestamp":1700000000})",
       " # TYPE m counter\nm{a=\"\\n\"} 1 1700000000.5 # {i=\"a\"} 1\n{\"a.b\"} +Inf\n# EOF\n",
       R"( {__name__="m", a b="\t\x01\u00a0\101"} NaN 1700000000000)",
       " {__name__=\"h\"} {count:4, sum:1.5, (0.5,1]:4} 1700000000000\nm.n{} 1 1700000000.000\n",
       R"( {__name__="h"} {count:3.5, sum:-1, [-16,-4):1, [-0.1,0.1]:1, (1,4]:1.5} 1700000000000)",
       R"( {__name__="h"} {{schema:-53 count:4 custom_values:[1 5] offset:1 buckets:[1 3]}} 1)",
       R"( {__name__="h"} {{z_bucket:1 z_bucket_w:1 n_offset:2 n_buckets:[1] counter_reset_hint:gauge}} 1)",
       R"( {"metric":{"__name__":"h"},"histograms":[[1,{"count":"2","sum":"1","buckets":[[3,"-1","1","1"],[0,"1","2","1"]]}]]})",
       R"( {"metric":{"__name__":"h"},"histograms":[{"timestamp":1,"count":3,"sum":"NaN","schema":1,"zero_threshold":0.5,"zero_count":1,"negative":[[2,1]],"reset_hint":"reset"}]})",
       R"( {"metric":{"__name__":"h"},"histograms":[{"timestamp":1,"schema":-53,"custom_bounds":[1,2],"positive":[[2,0.5]],"float_counts":true}]})",
       " # CONTEXT-DATABASE:a\nm f=1 1\n# CONTEXT-RETENTION-POLICY:b\nm f=2 1\n",
       R"( {"data":{"resultType":"matrix","result":[{"metric":{"__name__":"m"},"values":[[1,"2"]]}]}})",
       " [{\"ts\":1700000000,\"id\":1,\n\"v\":\"2.5\"},\n{\"ts\":1700000000,\"id\":2,\"v\":NaN}]",
       " m,a=b\\ c f=1i,s=\"x\ny\",t=T 1700000000000000000\n",
       R"(Ypolicies: [{match: '{a="b"}', keep: 1d, rollups: [{step: 5m, aggregates: [sum]}]}])",
       "Ypolicies:\n- {match: a, keep: 1d, lossy: {after: 1h, max_error: 1%}}\n",
       "Y,",
       "Tread,write 0123456789abcdef\n#Basic YTpi"}};
}

}  // namespace silverback::fuzz
