// The files that other databases and loggers write.
#include <algorithm>
#include <random>
#include <sstream>

#include "tests/support/checks.h"
#include "tests/support/transcript.h"

namespace silverback::test {
namespace {

struct FileCase {
  std::string content;
  std::string expected;
  formats::ReadOptions options = {};
};

// In `content`, $T is a Unix time. `expected` is the start of the transcript, without that time.
void ExpectTranscripts(std::initializer_list<FileCase> cases) {
  const auto replace = [](std::string text, std::string_view from, std::string_view to) {
    for (size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size())
      text.replace(at, from.size(), to);
    return text;
  };
  for (const auto& [content, expected, options] : cases) {
    std::string text = ReadText(replace(content, "$T", "1700000000"), options);
    text = replace(replace(text, "@1700000000000", ""), "NaN(0x7ff0000000000002)", "STALE");
    EXPECT_THAT(text, testing::StartsWith(expected)) << content;
  }
}

TEST(Dump, HasGoEscapesAndAnyNames) {
  const auto label_of = [](std::string_view escaped) {
    return Must(formats::ParseExposedSample(fmt::format("m{{a=\"{}\"}} 1", escaped),
                                            formats::ExpositionDialect::kDump))
        .series.labels.at("a");
  };
  EXPECT_EQ(label_of(R"(\a\b\f\n\r\t\v\\t\")"), "\a\b\f\n\r\t\v\\t\"");
  EXPECT_EQ(label_of(R"(\x41b\1012\u00a0f\u200b\U000e0001\xc3\xa9)"),
            "AbA2\u00a0f\u200b\U000e0001é");
  for (const char* bad : {R"(\d)", R"(\x4)", R"(\ud800)", R"(\U00110000)", R"(\400)", R"(\u-001)"})
    EXPECT_ANY_THROW(label_of(bad)) << bad;
  ExpectTranscripts({
      {R"({A="\x41", __name__="é m", "a\x41 b"="c", d e="f"} 1 $T000)",
       R"(é m{A="A",aA b="c",d e="f"}=1; )"},
      {"é/m{a b=\"\\x41\"} 1 $T.000\nn{} 2 $T.000\n# EOF\n", R"(é/m{a b="A"}=1; n=2; )"},
      {"# TYPE m gauge\nm{a=\"\\x41\"} 1 $T.000\n# EOF\n", R"(m{a="\\x41"}=1; )"},
      {"m{a=\"C:\\dir\\tmp\"} 1 $T.000\n# EOF\n", R"(m{a="C:\\dir\\tmp"}=1; )"},
      {"{__name__=\"m\", a=\n{__name__=\"m\"} NaN $T000\n", "data.txt:1: expected"},
  });
}

TEST(StaleMarkers, DependOnTheSourceAndTheFlag) {
  const std::string series =
      R"({"metric":{"__name__":"m"},"timestamps":[1,2],"values":[null,"NaN"]})";
  ExpectTranscripts({
      {"{__name__=\"m\"} NaN $T000", "m=STALE; NaNs and nulls taken as stale markers"},
      {"m{} NaN $T.000\n# EOF", "m=STALE; "},
      {"{__name__=\"m\"} NaN $T000", "m=NaN; ", {.nan = formats::NanMeaning::kValue}},
      {"# TYPE m gauge\nm{} NaN $T.000\n# EOF", "m=NaN; NaNs stored as values"},
      {"m NaN $T000", "m=NaN; "},
      {"m NaN $T000", "m=STALE; ", {.nan = formats::NanMeaning::kStale}},
      {series, "m@1=STALE; m@2=NaN; "},
      {series, "m@1=NaN; m@2=NaN; ", {.nan = formats::NanMeaning::kValue}},
      {series, "m@1=STALE; m@2=STALE; ", {.nan = formats::NanMeaning::kStale}},
  });
}

TEST(InfluxExport, KeepsDatabasesAndPoliciesApart) {
  const auto in = [](const char* database, const char* policy, const char* point) {
    return fmt::format("# CONTEXT-DATABASE:{}\n# CONTEXT-RETENTION-POLICY:{}\n{} $T\n", database,
                       policy, point);
  };
  ExpectTranscripts({
      {in("a", "x", "m f=1") + in("b", "y", "n f=2"), "m_f=1; n_f=2; "},
      {in("a", "x", "m,db=c f=1") + in("b", "y", "m,db=c f=2"),
       R"(m_f{db="c",influx_db="a"}=1; m_f{db="c",influx_db="b"}=2; )"},
      {"CREATE RETENTION POLICY y ON a DURATION 0s REPLICATION 1\n" + in("a", "x", "m f=1") +
           in("a", "y", "m f=2"),
       R"(m_f{influx_rp="x"}=1; m_f{influx_rp="y"}=2; )"},
      {in("a", "x", "m f=1"), R"(m_f{influx_db="a"}=1; )", {.label_columns = {"influx_db"}}},
  });
}

TEST(QueryAnswer, IsReadInEachOfItsForms) {
  const auto answer = [](const char* result) {
    return fmt::format(R"({{"status":"success","data":{{"result":{},"resultType":"x"}}}})", result);
  };
  const std::string vector = answer(R"([{"metric":{"__name__":"m"},"value":[$T,"1"]}])");
  ExpectTranscripts({
      {vector + "\n" + vector, "m=1; m=1; "},
      {answer("[\n  {\n \"values\": [\n [\n $T.5 ,\n \"+Inf\"\n ]\n ],\r\n \"metric\": "
              "{\"__name__\": \"m}\\\"\"}\n}]\n"),
       R"(m}\"@1700000000500=+Inf; )"},
      {R"([{"metric":{"__name__":"m"},"value":[$T,"1"]},{"metric":{"__name__":"n"},"values":[[$T,"NaN"]]}])",
       "m=1; n=NaN; "},
      {answer(R"([{"metric":{},"value":[$T,"1"]},{"metric":{"__name__":"m"},"value":[$T,"2"]}])"),
       "data.txt:1: the series has no \"__name__\"; name it with --metric; m=2; "},
      {answer(R"([{"metric":{"a":"b"},"value":[$T,"1"]}])"), R"(s{a="b"}=1; )", {.metric = "s"}},
      {answer(R"([$T,"2"])"), "s=2; ", {.metric = "s"}},
      {R"({"status":"error","errorType":"timeout","error":"slow"})",
       "data.txt:1: this is the answer to a query that failed: slow"},
      {"{\n\"data\": {\n", "data.txt:1: the file ends inside this object"},
  });
}

TEST(JsonRecords, GiveEachKeyItsRole) {
  const auto records = [](std::initializer_list<const char*> members, int step = 1) {
    std::string text;
    for (int time = 0; const char* member : members)
      text += fmt::format("{{\"ts\":\"1970-01-01T00:00:0{}Z\",{}}}\n", step * time++, member);
    return text;
  };
  ExpectTranscripts({
      {records({R"("a":NaN,"b":Infinity,"c":-Infinity,"d":-0,"e":"1e3")"}),
       "a@0=NaN; b@0=+Inf; c@0=-Inf; d@0=-0.0; e@0=1000; "},
      {records({R"("v":"n/a")", R"("v":"2")", R"("v":3)"}), "v@1000=2; v@2000=3; Cells such as"},
      {records({R"("v":"ERR")", R"("v":"ERR")", R"("v":2.5)"}), "data.txt:1: 'v' is 'ERR', not"},
      {records({R"("room":7,"v":1)", R"("room":"lab","v":2)"}),
       R"(v{room="7"}@0=1; v{room="lab"}@1000=2; )"},
      {records({R"("sensor":"12","k":"007","humid":"40")"}),
       R"(humid{k="007",sensor="12"}@0=40; )"},
      {records({R"("tags":{"cpu":0},"fields":{"v":1,"s":"2"})"}),
       R"(v{cpu="0"}@0=1; String fields)"},
      {records({R"("at":"2024-01-01","v":1)", R"("at":"2024-01-02","v":2)"}), "v@0=1; v@1000=2; "},
      {records({R"("id":1,"v":5)", R"("id":2,"v":6)"}), "id@0=1; v@0=5; id@1000=2; "},
      {records({R"("unitId":1,"v":5)", R"("unitId":2,"v":6)", R"("unitId":1,"v":7)",
                R"("unitId":2,"v":8)"}),
       R"(v{unitId="1"}@0=5; v{unitId="2"}@1000=6; )"},
      {records({R"("sensor":1,"v":5)", R"("v":6,"sensor":2)"}, 0),
       R"(v{sensor="1"}@0=5; v{sensor="2"}@0=6; )"},
      {records({R"("cpu":"0","v":5)", R"("cpu":"1","v":6)"}, 0),
       R"(v{cpu="0"}@0=5; v{cpu="1"}@0=6; )"},
      {records({R"("cpu":0,"v":5.5)", R"("cpu":1,"v":6)"}, 0),
       "data.txt: records of the same time would replace each other; to keep them apart give "
       "--label 'cpu', or"},
      {records({R"("gpu":"0","fw":"1.2","v":5)", R"("gpu":"1","fw":"1.2","v":6)",
                R"("gpu":"0","fw":"1.2","v":7)", R"("gpu":"1","fw":"1.2","v":8)"}),
       R"(v{fw="1.2",gpu="0"}@0=5; v{fw="1.2",gpu="1"}@1000=6; )"},
      {records({R"("due":"2024-03-01","v":5)", R"("due":"2024-06-01","v":6)"}, 0),
       R"(v{due="2024-03-01"}@0=5; v{due="2024-06-01"}@0=6; )"},
      {records({R"("depth":"0.5","v":5)", R"("depth":"1.5","v":6)"}) +
           records({R"("depth":"1.5","v":7)", R"("depth":"0.5","v":8)"}),
       R"(v{depth="0.5"}@0=5; v{depth="1.5"}@1000=6; )"},
      {records({R"("answer":"200 OK","v":5)", R"("answer":"410 Gone","v":6)"}),
       R"(v{answer="200 OK"}@0=5; )"},
      {records({R"("t":"21.5ms","v":5)", R"("t":"22ms","v":6)"}),
       "data.txt: 't' has numbers with a unit"},
      // A time that is repeated now and then makes no label.
      {records({R"("id":1,"n":5)", R"("id":2,"n":6)", R"("id":3,"n":7)"}) +
           records({R"("id":4,"n":8)"}),
       "id@0=1; n@0=5; "},
      {records({R"("time":"10:00:00","v":5)", R"("time":"10:00:01","v":6)"}), "v@0=5; v@1000=6; "},
      {R"({"time":"00:00:02","date":"1970-01-01","v":5})", "v@2000=5; "},
      {records({R"("v":5)", R"("v":6)"}, 0), "v@0=5; v@0=6; "},
      {"[\n {\n  \"time\": $T,\n  \"v\": 1\n },\n {\"time\": $T, \"w\": 2}\n]\n", "v=1; w=2; "},
  });
}

TEST(JsonRecords, RolesDoNotDependOnTheOrderOfLines) {
  const char* texts[] = {"1", "2.5", "\"3\"", "\"n/a\"", "\"x\"", "null", "NaN"};
  for (uint32_t seed = 0; seed < 100; ++seed) {
    std::mt19937 random(seed);
    std::vector<std::string> lines(4);
    for (int time = 1'700'000'000; std::string & line : lines) {
      line = fmt::format("{{\"time\":{},\"a\":{},\"node_id\":{},\"v\":1}}\n", time++,
                         texts[random() % std::size(texts)], texts[random() % std::size(texts)]);
    }
    const auto samples = [&] {
      std::vector<std::string> found;
      std::istringstream text(" " + ReadText(lines[0] + lines[1] + lines[2] + lines[3]));
      for (std::string part; std::getline(text, part, ';');) {
        if (part.find('@') != std::string::npos) found.push_back(part);
      }
      return found;
    };
    const std::vector<std::string> expected = samples();
    ASSERT_GE(expected.size(), lines.size());
    std::ranges::shuffle(lines, random);
    EXPECT_THAT(samples(), testing::UnorderedElementsAreArray(expected)) << seed;
  }
}

}  // namespace
}  // namespace silverback::test
