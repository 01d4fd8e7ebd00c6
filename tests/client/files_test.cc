#include <fstream>
#include <random>

#include "silverback/client/files/sample_file.h"
#include "silverback/client/files/series_printer.h"
#include "silverback/client/files/value_text.h"
#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"
#include "tests/support/value_shapes.h"

namespace silverback::test {
namespace {

// Tells what was read, as one line of text.
class Transcript final : public client::SampleSink {
 public:
  StatusOr<uint32_t> Define(const client::Series& series) override {
    names_.push_back(series.ToString());
    return names_.size() - 1;
  }
  Status Add(uint32_t series, SampleSpan samples) override {
    for (size_t i = 0; i < samples.size(); ++i) {
      text += fmt::format("{}@{}=", names_[series], samples.times[i]);
      client::AppendValue(text, samples.values[i]);
      text += "; ";
    }
    return OkStatus();
  }
  void NoteProblem(const std::string& message) override {
    text += message.substr(message.find("data.")) + "; ";
  }
  void NoteTruncatedTime() override { text += "truncated; "; }

  std::string text;

 private:
  std::vector<std::string> names_;
};

std::string ReadText(const std::string& content, const client::ReadOptions& options = {}) {
  const TempFolder folder;
  const std::string path = folder.path() + "/data.txt";
  std::ofstream(path) << content;
  Transcript transcript;
  auto lines = client::LineReader::Open(path);
  const Status status = lines.ok() ? ReadSampleFile(*lines, options, transcript) : lines.status();
  if (!status.ok()) transcript.NoteProblem(std::string(status.message()));
  return transcript.text;
}

TEST(SampleFile, ReadsCsv) {
  const std::pair<const char*, const char*> cases[] = {
      {"time,a,b\n1700000000,4,\n1700000060,,6", "a@1700000000000=4; b@1700000060000=6; "},
      {"\xef\xbb\xbfTimeStamp;Value\r\n\r\n\"1970-01-01T01:00:01+01:00\"; -0 \r\n",
       "data@1000=-0.0; "},
      {"v\tts\r1e3\t1700000000000\r", "v@1700000000000=1000; "},
      {"time,host,load\n1970-01-01,\"a,\"\"b\"\"\",2\n1970-01-01,,3\n",
       R"(load{host="a,\"b\""}@0=2; load@0=3; )"},
      {"time,v\n1700000000000000001,NaN\n", "truncated; v@1700000000000=NaN; "},
      {"time,v\n-100000000.5,+Inf\n", "v@-100000000500=+Inf; "},
      {"row,epoch\n7,1700000000\n", "row@1700000000000=7; "},
      {"date,time\n1970-01-01,0.25\n", "time@0=0.25; "},
  };
  for (const auto& [content, expected] : cases) EXPECT_EQ(ReadText(content), expected);
  EXPECT_EQ(ReadText("time,v\n5,1\n", {"m", client::TimeUnit::kMilliseconds}), "m@5=1; ");
  EXPECT_EQ(ReadText("time,a,b\n1970-01-01,1,2\n", {"m"}), "m_a@0=1; m_b@0=2; ");
  EXPECT_EQ(ReadText("cpu,at,v\n3,4,5\n", {"", client::TimeUnit::kSeconds, "at", {"cpu"}}),
            R"(v{cpu="3"}@4000=5; )");
}

TEST(SampleFile, NamesWhatItSkips) {
  const std::pair<const char*, const char*> cases[] = {
      {"time,v\n1970-01-01,abc\n1970-01-01,x\n1970-01-01,2\n",
       ":2: column 2: 'abc' is not a number"},
      {"time,v\n2023-01-01,1\n2023-02-30,1\n", "data.txt:3: column 1: '2023-02-30' is not an ISO"},
      {"time,v\n1700000000,1\n1700000000000,1\n", "data.txt:3: column 1: 1700000000000 seems"},
      {"time,v\n1700000000,2,3\n", "data.txt:2: column 3: the header has only 2 columns"},
      {"time,v,host\n1700000000,1,a\n1700000000,2", ":3: column 3: the row ends before its last"},
      {"time,value\n1700000000,\"12\"3\n", "is not a number"},
      {"time,v\n1,\"2\n", "data.txt:2: a quote is never closed"},
      {"time,v\n03/04/2024,1\n", "data.txt: found no column of times"},
      {"date,v\n20240101,1\n", "data.txt: found no column of times"},
      {"cpu,mem\n12.5,1\n", "data.txt: found no column of times"},
      {"date,time,v\n2024-01-01,12:00,1\n", "'time' looks like a second column of times"},
      {"1700000000,2\n1700000001,4\n", "data.txt: the first row must name the columns"},
      {"time,v,v\n1700000000,2,3\n", "data.txt: two columns are named 'v'"},
      {"", "data.txt: the file is empty"},
      {"\xff\xfet", "data.txt: this is not UTF-8"},
      {R"({"metric":{"__name__":"m"},"values":[1,2],"timestamps":[1]})",
       ":1: there are 2 values and 1"},
      {R"({"metric":{"__name__":"m"},"values":[null],"timestamps":[1]})", "values[0] is 'null'"},
      {R"({"metric":{"__name__":"m"},"values":[1],"timestamps":[1.5]})", "timestamps[0] is '1.5'"},
      {R"({"metric":{"a":"b"},"values":[],"timestamps":[]})", "has no \"__name__\""},
      {R"({"metric":{"a":"b","a":"c"}})", "the label 'a' is there twice"},
      {R"({"metric":{"__name__":"m"},"values":[],"timestamps":[]} {})", "goes on after"},
      {"{\"metric\":\n{\"metric\":{\"__name__\":\"m\"},\"values\":[1],\"timestamps\":[2]}",
       "; m@2=1"},
  };
  for (const auto& [content, words] : cases)
    EXPECT_THAT(ReadText(content), testing::HasSubstr(words));
}

TEST(SampleFile, ReadsBackExactlyWhatIsPrinted) {
  const std::string labels[] = {"plain",      "42",    "a,b;c", "\"q\"", " pad ", "=1+1",
                                "'=x",        "'",     "+Inf",  "-x",    "@a",    "line\nfeed",
                                "cr\rlf\r\n", "tab\t", "é\\",   "value"};
  const int64_t times[] = {kMinTime, -62'200'000'000'000, -1, 0, 1'700'000'000'000, kMaxTime};
  for (const bool csv : {false, true}) {
    const auto printer = csv ? client::MakeCsvPrinter({"=odd", "timestamp", "value"})
                             : client::MakeJsonLinesPrinter();
    Transcript expected;
    std::string text;
    for (size_t i = 0; i < std::size(labels); ++i) {
      const client::Series series{labels[i],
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

TEST(ValueText, KeepsEveryBit) {
  for (const Shape shape : AllShapes()) {
    for (const double value : MakeValues(shape, 2000, 1)) {
      std::string text;
      client::AppendValue(text, value);
      ASSERT_EQ(ToBits(client::ParseValue(text).value()), ToBits(value)) << text;
    }
  }
  for (const char* text : {"", "1e999", "1 ", "0x10", "+-1", "1,5", "NaN(0x0)"}) {
    EXPECT_FALSE(client::ParseValue(text)) << text;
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
  client::LineReader lines = Must(client::LineReader::Open(folder.path() + "/lines"));
  for (const std::string& line : expected) ASSERT_EQ(Must(lines.Next()), line);
  EXPECT_FALSE(Must(lines.Next()));
}

}  // namespace
}  // namespace silverback::test
