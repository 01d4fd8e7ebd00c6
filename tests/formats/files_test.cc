#include <fstream>
#include <random>
#include <set>

#include "silverback/formats/duplicate_counter.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/series_printer.h"
#include "silverback/formats/text/local_number.h"
#include "silverback/formats/text/value_text.h"
#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"
#include "tests/support/transcript.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

TEST(SampleFile, ReadsCsv) {
  const std::pair<const char*, const char*> cases[] = {
      {"time,a,b\n1700000000,4,\n1700000060,,6", "a@1700000000000=4; b@1700000060000=6; "},
      {"\xef\xbb\xbfTimeStamp;Value\r\n\r\n\"1970-01-01T01:00:01+01:00\"; -0 \r\n",
       "data@1000=-0.0; "},
      {"v\tts\r1e3\t1700000000000\r", "v@1700000000000=1000; "},
      {"time,host,load\n1970-01-01,\"a,\"\"b\"\"\",2\n1970-01-01,,3\n",
       R"(load{host="a,\"b\""}@0=2; load@0=3; )"},
      {"time,v\n1700000000000000001,NaN\n",
       "v@1700000000000=NaN; Times rounded down to the millisecond: 1."},
      {"time,v\n-100000000.5,+Inf\n", "v@-100000000500=+Inf; "},
      {"row,epoch\n7,1700000000\n", "row@1700000000000=7; "},
      {"date,time\n1970-01-01,0.25\n", "time@0=0.25; "},
      {"date,time,v\n1970-01-01,12:00,1\n", "v@43200000=1; "},
      {"date,v\n19700102,1\n", "v@86400000=1; "},
      {"1700000000,2\n", "data@1700000000000=2; "},
      {"time,ip,v\n1970-01-01,10.100.200.101,1.125\n", R"(v{ip="10.100.200.101"}@0=1.125; )"},
      {"date,timestamp,v\n2024-01-01,1704103200,1\n", "v@1704103200000=1; "},
      {"start,end,v\n1970-01-01 00:00,1970-01-01 01:00,1\n", "v@0=1; "},
      {"TOA5,station\nTIMESTAMP,T\nTS,Deg C\n,Avg\n1970-01-01,1\n", "T@0=1; "},
      {"Date:,1970-01-01\nTime:,10:00\nSampled,temp\n1970-01-01,1\n", "temp@0=1; "},
      {"\"Date Time, GMT-05:00\",v\n1970-01-01 00:00,1\n", "v@18000000=1; "},
      {",time,v\nweb1,1970-01-01,1\n", R"(v{column_1="web1"}@0=1; )"},
      {"\"time\" \"v\"\n\"1\" 1970-01-01 2.5\n", "v@0=2.5; "},
      {"Sampled,101\n1970-01-01,1.5\n", "101@0=1.5; "},
      {"time,v\nThu Jan 01 1970 01:00:00 GMT+0100 (Central European Time),1\n", "v@0=1; "},
      {"#group,false,false,true,false,false,true,true,true\n"
       ",result,table,_start,_time,_value,_field,_measurement,host\n"
       ",,0,1970-01-01T00:00:00Z,1970-01-01T00:00:01Z,2,idle,cpu,a\n",
       R"(cpu_idle{host="a"}@1000=2; )"},
      {"\" 1700000000 \",\" 2 \"\n1700000001,3\n", "data@1700000000000=2; data@1700000001000=3; "},
      {"sep=;\nReport\n\nZeit;v\n02.01.1970 00:00;1.234,5\n", "v@86400000=1234.5; "},
      {"time,v\n1/2/1970,\"1,234\"\n1/13/1970 12:00 AM,0.5\n",
       "v@86400000=1234; v@1036800000=0.5; "},
      {"time,v\n\"Fri, 02 Jan 1970 01:00:00 +0100\",TRUE\n", "v@86400000=1; "},
      {"time,v\n1970-01-01,n/a\n1970-01-02,1\n",
       "v@86400000=1; Cells such as n/a or null, taken as empty: 1."},
  };
  for (const auto& [content, expected] : cases) EXPECT_EQ(ReadText(content), expected);
  EXPECT_EQ(ReadText("time,v\n5,1\n", {"m", formats::TimeUnit::kMilliseconds}), "m@5=1; ");
  EXPECT_EQ(ReadText("time,a,b\n1970-01-01,1,2\n", {"m"}), "m_a@0=1; m_b@0=2; ");
  EXPECT_EQ(ReadText("cpu,at,v\n3,4,5\n", {"", formats::TimeUnit::kSeconds, "at", {"cpu"}}),
            R"(v{cpu="3"}@4000=5; )");
}

TEST(SampleFile, ReadsLineFormats) {
  const std::pair<const char*, const char*> cases[] = {
      {"# HELP m Text.\nm{a=\"x\\\"y\",} 1.5 1700000000000\n",
       R"(m{a="x\"y"}@1700000000000=1.5; )"},
      {"# TYPE m counter\nm_total 2 1700000000.5 # {id=\"a\"} 1\n# EOF\n",
       "m_total@1700000000500=2; Exemplars, skipped: 1."},
      {"{\"a.b\",\"c.d\"=\"e\"} +Inf 1700000000000\n", R"(a.b{c.d="e"}@1700000000000=+Inf; )"},
      {"cpu,host=a\\ b idle=2i,s=\"x, y\\\"\n=\",on=T 1700000000000000000\n",
       R"(cpu_idle{host="a b"}@1700000000000=2; cpu_on{host="a b"}@1700000000000=1; String fields, skipped: 1.)"},
      {R"({"time":"1970-01-01T00:00:01Z","room":"lab","t":21.5,"on":true,"x":null})",
       R"(t{room="lab"}@1000=21.5; on{room="lab"}@1000=1; )"},
      {R"({"fields":{"idle":2},"name":"cpu","tags":{"host":"a"},"timestamp":1700000000})",
       R"(cpu_idle{host="a"}@1700000000000=2; )"},
      {R"({"metric":{"__name__":"m"},"values":[+Inf,NaN,-Inf,"Infinity",-Infinity],"timestamps":[1,2,3,4,5]})",
       "m@1=+Inf; m@2=NaN; m@3=-Inf; m@4=+Inf; m@5=-Inf; "},
  };
  for (const auto& [content, expected] : cases) EXPECT_EQ(ReadText(content), expected);
}

TEST(SampleFile, PlacesTheHourThatAClockChangeRepeats) {
  formats::ReadOptions options;
  ASSERT_TRUE(absl::LoadTimeZone("Europe/Berlin", &options.time_zone.emplace()));
  EXPECT_THAT(
      ReadText("time,v\n2023-10-29 03:00,1\n2023-10-29 02:00,2\n2023-10-29 02:00,3\n", options),
      testing::StartsWith("v@1698544800000=1; v@1698541200000=2; v@1698537600000=3; "));
  EXPECT_THAT(ReadText("time,v\n2023-10-29 02:30,1\n2023-10-29 02:00,2\n", options),
              testing::StartsWith("v@1698539400000=1; v@1698541200000=2; Local times"));
}

TEST(DuplicateCounter, AgreesWithASet) {
  for (uint32_t seed = 0; seed < 200; ++seed) {
    std::mt19937 random(seed);
    formats::DuplicateCounter counter;
    std::set<std::pair<uint32_t, int64_t>> seen;
    int64_t repeats = 0;
    int64_t time = seed % 2 ? kMaxTime - 100'000 : 0;
    for (int i = 0; i < 500; ++i) {
      time += random() % 8 > 0 ? (seed % 3 ? 10 : -10) : static_cast<int64_t>(random() % 200) - 100;
      const uint32_t series = random() % (1 + seed % 4);
      counter.Add(series, time);
      repeats += seen.emplace(series, time).second ? 0 : 1;
    }
    ASSERT_EQ(counter.duplicates(), repeats) << seed;
    ASSERT_TRUE(counter.exact());
  }
}

TEST(SampleFile, NamesWhatItSkips) {
  const std::pair<const char*, const char*> cases[] = {
      {"time,v\n1970-01-01,abc\n1970-01-01,x\n1970-01-01,2\n",
       ":2: column 2: 'abc' is not a number"},
      {"time,v\n2023-01-01,1\n2023-02-30,1\n", "data.txt:3: column 1: there is no such date"},
      {"time,v\n1700000000,1\n1700000000000,1\n", "data.txt:3: column 1: 1700000000000 seems"},
      {"time,v\n1700000000,2,3\n", "data.txt:2: column 3: the table has only 2 columns"},
      {"time,v,host\n1700000000,1,a\n1700000000,2", ":3: column 3: the row ends before its last"},
      {"time,value\n1700000000,\"12\"3\n", "is not a number"},
      {"time,v\n1,\"2\n", "data.txt:2: a quote is never closed"},
      {"time,v\n03/04/2024,1\n", "give --date-order"},
      {"time;v\n2024-01-01;1,234\n", "give --decimal"},

      {"cpu,mem\n12.5,1\n", "data.txt: found no column of dates"},
      {"time,bytes,v\n2024-01-01 10:00:00 CET,1500000000,1\n",
       "'2024-01-01 10:00:00 CET' is not one that can be read"},
      {"time,temp,n\n2024-01-01,21.5 °C,5\n", "column 2 has numbers with a unit"},
      {"time,a,b\n2024-01-01,#DIV/0!,5\n", "'#DIV/0!' is not a number"},
      {"date,v\n31/12/21,1\n31/12/22,1\n31/12/23,1\n", "--date-order"},
      {"date,v\n24.01.13,1\n24.01.14,1\n", "--date-order"},
      {"date,time,v\n2024-01-01,0930,1\n", "without a colon"},
      {"date,duration,km\n2024-01-01,00:45:10,8\n", "--time-of-day 2"},
      {"Sampled,temp,hum\nUTC,degC,%\n2024-01-01,1,2\n", "--header-line"},
      {"Time (CET),v\n2024-01-01 10:00,1\n", "--timezone"},
      {"Zeit\tv\n13.01.2024 10:00\t1.234\n", "--decimal"},
      {"time\tname\tv\n1700000000\t\"big\t1\n1700000002\t5\" disk\t3\n", "a stray quote"},
      {"time,v\n1.70001E+12,1\n", "a spreadsheet has rounded"},
      {"time,v\n2024-01-01 10:00 CET,ERR\n2024-01-01 11:00,2\n", "data.txt:2: column 1"},
      {"time,a,b\n2024-01-01,1,2\ntime,b,a\n2024-01-02,2,1\n", ":3: a table with other columns"},
      {"time,v\n2024-01-01,9007199254740993\n", "beyond 2^53"},

      {"time,v,v\n1700000000,2,3\n", "data.txt: two columns are named 'v'"},
      {"", "data.txt: the file is empty"},
      {"\xff\xfet", "UTF-16"},
      {R"({"metric":{"__name__":"m"},"values":[1,2],"timestamps":[1]})",
       ":1: there are 2 values and 1"},
      {R"({"metric":{"__name__":"m"},"values":[true],"timestamps":[1]})", "values[0] is 'true'"},
      {R"({"metric":{"__name__":"m"},"values":[1],"timestamps":[1.5]})", "timestamps[0] is '1.5'"},
      {R"({"metric":{"a":"b"},"values":[],"timestamps":[]})", "has no \"__name__\""},
      {R"({"metric":{"a":"b","a":"c"},"timestamps":[]})", "the label 'a' is there twice"},
      {R"({"metric":{"__name__":"m"},"values":[],"timestamps":[]} {})", "goes on after"},
      {"{\"metric\":\n{\"metric\":{\"__name__\":\"m\"},\"values\":[1],\"timestamps\":[2]}",
       "; m@2=1"},
  };
  for (const auto& [content, words] : cases)
    EXPECT_THAT(ReadText(content), testing::HasSubstr(words));
}

TEST(SampleFile, ReadsBackExactlyWhatIsPrinted) {
  const std::string labels[] = {"a;2024-01-01;b",
                                "\ufeffa\n\ufeff",
                                "plain",
                                "42",
                                "a,b;c",
                                "\"q\"",
                                " pad ",
                                "=1+1",
                                "'=x",
                                "'",
                                "+Inf",
                                "-x",
                                "@a",
                                "line\nfeed",
                                "cr\rlf\r\n",
                                "tab\t",
                                "é\\",
                                "value"};
  const int64_t times[] = {kMinTime, -62'200'000'000'000, -1, 0, 1'700'000'000'000, kMaxTime};
  for (const bool csv : {false, true}) {
    const auto printer = csv ? formats::MakeCsvPrinter({"=odd", "timestamp", "value"})
                             : formats::MakeJsonLinesPrinter();
    Transcript expected;
    std::string text;
    for (size_t i = 0; i < std::size(labels); ++i) {
      const formats::Series series{labels[i],
                                   {{"value", labels[i]}, {i % 2 ? "=odd" : "timestamp", "x"}}};
      const auto values =
          MakeValues(i % 2 ? Shape::kAwkward : Shape::kRandomBits, std::size(times), i);
      Must(printer->Add(series, {times, values}, text));
      Must(expected.Add(Must(expected.Define(series)), {times, values}));
    }
    printer->Finish(text);
    EXPECT_EQ(ReadText(text), expected.text);
  }
}

TEST(ShortDecimal, AgreesWithTheFullParser) {
  std::mt19937 random(1);
  int taken = 0;
  for (int round = 0; round < 100'000; ++round) {
    std::string text(random() % 18, ' ');
    for (char& c : text) c = "00123456789.-"[random() % 13];
    double value = 0;
    if (!formats::ParseShortDecimal(text, '.', value)) continue;
    ++taken;
    ASSERT_EQ(ToBits(value), ToBits(formats::ParseValue(text).value())) << text;
  }
  EXPECT_GT(taken, 20'000);
}

TEST(ValueText, KeepsEveryBit) {
  for (const Shape shape : AllShapes()) {
    for (const double value : MakeValues(shape, 2000, 1)) {
      std::string text;
      formats::AppendValue(text, value);
      ASSERT_EQ(ToBits(formats::ParseValue(text).value()), ToBits(value)) << text;
    }
  }
  for (const char* text : {"", "1e999", "1 ", "0x10", "+-1", "1,5", "NaN(0x0)"}) {
    EXPECT_FALSE(formats::ParseValue(text)) << text;
  }
}

TEST(LineReader, FindsEndingsAcrossItsBuffers) {
  std::mt19937 random(1);
  std::vector<std::string> expected;
  const TempFolder folder;
  std::ofstream file(folder.path() + "/lines");
  for (int i = 0; i < 300'000; ++i) {
    file << expected.emplace_back(i == 7 ? 600'000 : 1 + random() % 3, 'x')
         << (i % 2 ? "\r\n" : "\r");
  }
  file.close();
  formats::LineReader lines = Must(formats::LineReader::Open(folder.path() + "/lines"));
  for (const std::string& line : expected) ASSERT_EQ(Must(lines.Next()), line);
  EXPECT_FALSE(Must(lines.Next()));
}

}  // namespace
}  // namespace silverback::test
