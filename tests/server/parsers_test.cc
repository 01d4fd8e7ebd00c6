#include <random>

#include "silverback/server/ingest/graphite.h"
#include "silverback/server/ingest/influx.h"
#include "silverback/server/ingest/otlp_names.h"
#include "silverback/server/ingest/remote_write.h"
#include "silverback/server/ingest/suspect_times.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using server::OtlpKind;

TEST(OtlpNames, AreThoseOfPrometheus) {
  const std::tuple<const char*, const char*, OtlpKind, const char*> cases[] = {
      {"http.server.duration", "ms", OtlpKind::kOther, "http_server_duration_milliseconds"},
      {"system.io", "By", OtlpKind::kCounter, "system_io_bytes_total"},
      {"sent.bytes.total", "By", OtlpKind::kCounter, "sent_bytes_total"},
      {"cpu.utilization", "1", OtlpKind::kGauge, "cpu_utilization_ratio"},
      {"requests", "{request}", OtlpKind::kCounter, "requests_total"},
      {"speed", "m/s", OtlpKind::kGauge, "speed_meters_per_second"},
      {"3d..frames", "{frame}/s", OtlpKind::kGauge, "_3d_frames_per_second"},
  };
  for (const auto& [name, unit, kind, expected] : cases)
    EXPECT_EQ(server::PrometheusMetricName(name, unit, kind), expected);
  EXPECT_EQ(server::PrometheusLabelName("k8s.pod-name"), "k8s_pod_name");
  EXPECT_EQ(server::PrometheusLabelName("2fa"), "key_2fa");
}

TEST(SuspectTimes, NameTheLikelyUnit) {
  const std::tuple<const char*, const char*, const char*> cases[] = {
      {"ns", "1790000000", "read as nanoseconds, but is probably in seconds"},
      {"ns", "1790000000000", "read as nanoseconds, but is probably in milliseconds"},
      {"ns", "1790000000000000", "read as nanoseconds, but is probably in microseconds"},
      {"us", "1790000000", "read as microseconds, but is probably in seconds"},
      {"ms", "1790000000", "read as milliseconds, but is probably in seconds"},
      {"ms", "0", "may lack a clock"},
      {"s", "1790", "may lack a clock"},
      {"h", "1", "may lack a clock"},
  };
  TestDatabase db;
  for (const auto& [precision, time, guess] : cases) {
    server::ParsedRequest parsed;
    Must(ParseInfluxLines(fmt::format("m v=1 {}", time), precision, 0, parsed));
    Must(db->Write(parsed.batch));
    const server::SuspectTimes found = FindSuspectTimes(parsed);
    EXPECT_EQ(found.count, 1);
    EXPECT_NE(found.example.find(guess), std::string::npos) << found.example;
  }
}

TEST(Parsers, DamageNeverMakesABadSeries) {
  using std::string_literals::operator""s;
  const auto sized = [](char number, const std::string& payload) {
    return std::string{static_cast<char>(number << 3 | 2), static_cast<char>(payload.size())} +
           payload;
  };
  const std::string sample = sized(2, "\x09\0\0\0\0\0\0\xf0\x3f\x10\x05"s);
  const std::pair<std::string, Status (*)(ByteView, server::ParsedRequest&)> protocols[] = {
      {sized(1, Key("m", {{"a", "b"}}) + sample), server::ParseRemoteWrite},
      {sized(4, "") + sized(4, "__name__") + sized(4, "m") +
           sized(5, sized(1, "\x01\x02\x02\x02") + sample + sized(5, "\x08\x01\x18\x02")),
       server::ParseRemoteWrite2},
      {"m,a=b\\ c,d=e f=1i,g=\"h\\\"\",i=t 5\n",
       [](ByteView body, server::ParsedRequest& parsed) {
         return ParseInfluxLines(AsText(body), "ms", 0, parsed);
       }},
      {"m.n;a=b;c=d 1.5 5\n",
       [](ByteView body, server::ParsedRequest& parsed) {
         return ParseGraphiteLines(AsText(body), 0, parsed);
       }},
  };
  std::mt19937 random(1);
  for (const auto& [good, parse] : protocols) {
    TestDatabase db;
    int refused = 0;
    for (int round = 0; round < 3000; ++round) {
      Bytes body;
      PutBytes(body, AsBytes(good + good));
      body[random() % body.size()] =
          static_cast<uint8_t>(round % 2 ? random() : good[random() % good.size()]);
      if (round % 4 == 0) body.resize(random() % body.size());
      body.shrink_to_fit();
      server::ParsedRequest parsed;
      const bool is_parsed = parse(body, parsed).ok();
      if (is_parsed) Must(db->Write(parsed.batch));
      refused += !is_parsed || parsed.batch.refusals.total() > 0 ? 1 : 0;
    }
    EXPECT_GT(refused, 600);
    const std::vector<storage::SeriesRef> all = Must(db->Select({}));
    EXPECT_GT(all.size(), 10);
    for (const storage::SeriesRef& stored : all) {
      std::string canonical;
      EXPECT_FALSE(storage::Canonicalize(stored.key, canonical));
      EXPECT_EQ(canonical, stored.key);
    }
  }
}

}  // namespace
}  // namespace silverback::test
