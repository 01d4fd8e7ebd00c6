#include <snappy.h>

#include "silverback/formats/io/snappy_decoder.h"
#include "silverback/server/auxiliary/exemplar_ring.h"
#include "silverback/server/ingest/graphite.h"
#include "silverback/server/ingest/influx.h"
#include "silverback/server/ingest/message_guard.h"
#include "silverback/server/ingest/otlp.h"
#include "silverback/server/ingest/remote_histogram.h"
#include "silverback/server/ingest/remote_write.h"
#include "tests/fuzz/targets.h"
#include "tests/support/test_database.h"

namespace silverback::fuzz {
namespace {

std::string Field(int number, const std::string& payload) {
  Bytes bytes;
  PutVarint(bytes, number << 3 | 2);
  PutSized(bytes, AsBytes(payload));
  return std::string(AsText(bytes));
}

// Every histogram that a parser takes must be valid, and must survive remote read's encoding.
void CheckHistograms(const Histograms& histograms) {
  server::RemoteHistogramEncoder encoder;
  for (size_t i = 0; i < histograms.size(); ++i) {
    const HistogramView histogram = histograms[i];
    Require(Validate(histogram).ok());
    const std::string request =
        Field(1, Field(4, std::string(AsText(encoder.Encode(0, histogram)))));
    server::ParsedRequest again;
    Require(ParseRemoteWrite(AsBytes(request), again).ok() && again.CountHistograms() == 1);
    const bool may_go_as_floats =
        !histogram.layout->has_float_counts && histogram.counts[HistogramView::kTotal] > INT64_MAX;
    Require(may_go_as_floats || again.batch.HistogramAt(0) == histogram);
  }
}

// A node must be able to read whatever exemplars another has taken.
void CheckExemplars(server::ExemplarBatch& batch) {
  server::ExemplarRing ring(/*max_count=*/4, /*max_bytes=*/2000);
  ring.Write(batch, kMaxTime);
  const server::ExemplarList kept = ring.All();
  Bytes page;
  server::ExemplarCursor cursor;
  PutExemplarPage(kept, cursor, SIZE_MAX, page);
  server::ExemplarList copy;
  Require(ReadExemplarPage(page, copy).ok() && copy == kept);
}

void RunOtlp(ByteView body, server::ParsedRequest& parsed, test::TestDatabase& db) {
  server::otlp::ExportMetricsServiceRequest request;
  server::CheckPartCount(body, *server::otlp::ExportMetricsServiceRequest::descriptor(), 20)
      .IgnoreError();
  if (!request.ParseFromArray(body.data(), static_cast<int>(body.size()))) return;
  server::otlp::ExportMetricsServiceResponse response;
  server::ConvertMetrics(
      request, /*lookback_ms=*/300'000, parsed, [&] { return db->Write(parsed.batch).status(); },
      response)
      .IgnoreError();
}

// Whatever our decoder accepts, the Snappy library must decode to the same bytes.
void RunSnappy(ByteView body) {
  ByteReader reader(body);
  const uint64_t size = reader.Varint();
  if (!reader.ok() || size > 1 << 16 || body.size() - reader.remaining() > 3) return;
  Bytes ours(size + formats::kSnappySlack);
  const bool is_taken = formats::DecodeSnappy(reader.rest(), ours.data(), size);
  std::string theirs;
  if (is_taken && (!snappy::Uncompress(AsText(body).begin(), body.size(), &theirs) ||
                   theirs != AsText(ours).substr(0, size)))
    std::abort();
}

// The first byte chooses the protocol. Whatever is stored must have valid labels.
void RunIngest(ByteView input) {
  static std::optional<test::TestDatabase> db;
  static size_t runs = 0;
  if (runs++ % 20 == 0) db.emplace();
  const ByteView body = input.subspan(1);
  server::ParsedRequest parsed;
  Status status;
  bool is_written = false;
  switch (input[0] % 5) {
    case 0:
      RunSnappy(body);
      status = ParseRemoteWrite(body, parsed);
      break;
    case 1:
      status = ParseRemoteWrite2(body, parsed);
      break;
    case 2:
      status = ParseInfluxLines(AsText(body), input[0] < 128 ? "ns" : "h", 0, parsed);
      break;
    case 3:
      status = ParseGraphiteLines(AsText(body), 0, parsed);
      break;
    default:
      RunOtlp(body, parsed, *db);
      is_written = true;
  }
  CheckHistograms(parsed.batch.histograms);
  CheckExemplars(parsed.exemplars);
  if (status.ok() && !is_written) test::Must((*db)->Write(parsed.batch));
  std::string canonical;
  for (const storage::SeriesRef& series : test::Must((*db)->Select({})))
    Require(!storage::Canonicalize(series.key, canonical) && canonical == series.key);
}

}  // namespace

Target Ingest() {
  using std::string_literals::operator""s;
  const std::string one = "\0\0\0\0\0\0\xf0\x3f"s;
  const std::string sample = Field(2, "\x09" + one + "\x10\x05");
  const std::string attribute =
      Field(1, "a.b") + Field(2, Field(5, Field(1, Field(1, "x")) + Field(1, "\x18\x01")));
  const std::string time = "\x19\1\1\1\1\1\1\1\1";
  // These have a reducible schema and both signs, float counts, and custom bounds.
  const std::string span = "\x08\x03\x10\x02";
  const std::string integers = "\x08\x07\x20\x14\x30\x01" + Field(8, span) + Field(9, "\x04\x01") +
                               Field(11, span) + Field(12, "\x02\x02") + "\x78\x06";
  const std::string floats =
      "\x11" + one + "\x29" + one + Field(11, span) + Field(13, one + one) + "\x70\x03";
  const std::string custom = "\x08\x01\x19" + one + "\x20\x69" + Field(11, "\x10\x01") +
                             Field(12, "\x02") + Field(16, one);
  const auto histograms = [&](int number) {
    return Field(number, integers) + Field(number, floats) + Field(number, custom);
  };
  const std::string exponential = "\x21\x04\0\0\0\0\0\0\0\x30\x14"s +
                                  Field(8, "\x08\x03" + Field(2, "\1\0\2"s)) +
                                  Field(9, Field(2, "\1"));
  const std::string observed = "\x11" + one + "\x18\x05";
  const std::string exemplar = Field(3, test::AsSent({{"trace_id", "1"}}) + observed);
  const std::string exemplar_2 = Field(4, Field(1, "\2\1") + observed);
  const std::string traced =
      "\x19" + one + Field(4, one) + Field(5, one + one) + Field(7, attribute);
  const auto metric = [&](int kind, const std::string& point) {
    return Field(
        2, Field(1, "m.n") + Field(3, "By/s") + Field(kind, Field(1, time + point) + "\x10\x02"));
  };
  return {RunIngest,
          {"\0"s + Field(1, test::Key("m", {{"a", "b"}}) + sample + exemplar + histograms(4)) +
               Field(3, "\x08\x01" + Field(2, "m")),
           "\1" + Field(4, "") + Field(4, "__name__") + Field(4, "m_sum") +
               Field(5, Field(1, "\1\2\2\2") + sample + exemplar_2 + histograms(3) +
                            Field(5, "\x08\3\x18\2")),
           "\2m,a=b\\ c f=1i,g=\"h\\\"\",i=t,j=2u 5\n# remark\nn v=-1e3\n",
           "\3m.n;a=b;c=d 1.5 5\nm nan -1\n",
           "\4" + Field(1, Field(1, Field(1, Field(1, "service.name") + Field(2, Field(1, "s"))) +
                                        Field(1, attribute)) +
                               Field(2, metric(5, "\x21" + one + Field(7, attribute)) +
                                            metric(7, "\x31" + one + Field(5, traced)) +
                                            metric(9, Field(6, one + one) + Field(7, one) +
                                                          Field(8, traced)) +
                                            metric(10, exponential + Field(11, traced)) +
                                            metric(11, Field(6, "\x09" + one))))}};
}

}  // namespace silverback::fuzz
