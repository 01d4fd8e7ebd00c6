// Prometheus remote read, answered in its plain form: one ReadResponse of samples.
#include <snappy.h>

#include <algorithm>

#include "silverback/base/float_histogram.h"
#include "silverback/query/text_scanner.h"
#include "silverback/server/http/api_routes.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/ingest/remote_histogram.h"
#include "silverback/server/ingest/wire_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::api {
namespace {

constexpr uint8_t BytesTag(uint64_t field) { return WireReader::Tag(field, WireReader::kBytes); }
constexpr uint8_t NumberTag(uint64_t field) { return WireReader::Tag(field, WireReader::kVarint); }

// The bytes of a series are copied into the result, the response and its compressed form.
constexpr size_t kCopiesOfAnswer = 3;

Status NotAReadRequest() { return Invalid("the body is not a ReadRequest"); }

StatusOr<storage::Matcher> ParseMatcher(ByteView message) {
  uint64_t op = 0;
  std::string name;
  std::string value;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == NumberTag(1)) op = fields.number();
    if (fields.tag() == BytesTag(2)) name = AsText(fields.bytes());
    if (fields.tag() == BytesTag(3)) value = AsText(fields.bytes());
  }
  if (!fields.ok() || op > static_cast<uint64_t>(storage::MatchOp::kNotRegex)) {
    return NotAReadRequest();
  }
  // The two enums list their values in the same order.
  return storage::Matcher::Make(std::move(name), static_cast<storage::MatchOp>(op),
                                std::move(value));
}

// Encodes a TimeSeries message with these floats. A series key is already the encoding of its
// labels.
Bytes EncodeSeries(std::string_view key, SampleSpan floats) {
  Bytes series(key.begin(), key.end());
  for (size_t i = 0; i < floats.size(); ++i) {
    const size_t start = series.size();
    PutBytes(series,
             std::array<uint8_t, 3>{BytesTag(2), 0, WireReader::Tag(1, WireReader::kFixed64)});
    PutFixed(series, floats.values[i]);
    series.push_back(NumberTag(2));
    PutVarint(series, floats.times[i]);
    series[start + 1] = static_cast<uint8_t>(series.size() - start - 2);
  }
  return series;
}

// Appends the histograms to a TimeSeries message.
Status AppendHistograms(query::Execution& execution, HistogramSpan histograms, Bytes& series) {
  RemoteHistogramEncoder encoder;
  std::optional<HistogramView> previous;
  for (size_t i = 0; i < histograms.size(); ++i) {
    HistogramView histogram = histograms[i];
    if (!histogram.is_stale_marker()) {
      // Prometheus believes this hint, but the sender may have meant a sample that is not stored.
      if (histogram.hint == ResetHint::kNoReset && previous && IsCounterReset(*previous, histogram))
        histogram.hint = ResetHint::kUnknown;
      previous = histogram;
    }
    const ByteView message = encoder.Encode(histograms.times[i], histogram);
    SB_RETURN_IF_ERROR(execution.ReserveMemory(kCopiesOfAnswer * (message.size() + 4)));
    series.push_back(BytesTag(4));
    PutSized(series, message);
  }
  return OkStatus();
}

// Takes a Query message, and returns its QueryResult.
StatusOr<Bytes> AnswerQuery(query::Execution& execution, ByteView message) {
  SB_RETURN_IF_ERROR(query::CheckQueryLength(message.size()));
  TimeRange range{0, 0};
  storage::Selector selector;
  storage::RegexQuota regexes;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == NumberTag(1)) range.first = static_cast<int64_t>(fields.number());
    if (fields.tag() == NumberTag(2)) range.last = static_cast<int64_t>(fields.number());
    if (fields.tag() != BytesTag(3)) continue;
    if (selector.size() == storage::kMaxMatchers) {
      return Invalid("a query may have {} matchers", storage::kMaxMatchers);
    }
    SB_ASSIGN_OR_RETURN(storage::Matcher matcher, ParseMatcher(fields.bytes()));
    SB_RETURN_IF_ERROR(regexes.Charge(matcher));
    selector.push_back(std::move(matcher));
  }
  if (!fields.ok()) return NotAReadRequest();
  if (range.first > range.last) return Invalid("the range is reversed: its start is after its end");

  SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> found, execution.Select(selector, range));
  std::ranges::sort(found, storage::KeyLess, &storage::SeriesRef::key);
  execution.source().SetFetchOrder(found);
  std::vector<Bytes> encoded(found.size());
  SB_RETURN_IF_ERROR(execution.ForEach(found.size(), [&](size_t i, query::Worker& worker) {
    SB_ASSIGN_OR_RETURN(const MixedSpan samples, worker.ReadRawMixed(found[i].locator, range));
    if (samples.empty()) return OkStatus();
    SB_RETURN_IF_ERROR(execution.ReserveMemory(kCopiesOfAnswer *
                                               (found[i].key.size() + 18 * samples.floats.size())));
    encoded[i] = EncodeSeries(found[i].key, samples.floats);
    return AppendHistograms(execution, samples.histograms, encoded[i]);
  }));
  Bytes result;
  for (Bytes& series : encoded) {
    if (series.empty()) continue;
    result.push_back(BytesTag(1));
    PutSized(result, std::exchange(series, {}));
  }
  return result;
}

}  // namespace

StatusOr<HttpResponse> RemoteRead(QueryService& queries, const HttpRequest& request) {
  Bytes buffer;
  SB_ASSIGN_OR_RETURN(const ByteView message, Decompress(request, "snappy", buffer));
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::OfUrl(request));
  RequestContext context = request.context;
  SB_ASSIGN_OR_RETURN(context.allows_partial, parameters.Flag("partial_response"));
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  query::Execution execution = session->NewExecution();
  Bytes response;
  std::optional<bool> takes_samples;
  WireReader fields(message);
  while (fields.Next()) {
    // Field 2 lists the accepted response types, packed or not. SAMPLES is 0, and is the default.
    if (fields.field() == 2) {
      takes_samples = takes_samples.value_or(false) ||
                      (fields.tag() == BytesTag(2) ? std::ranges::count(fields.bytes(), 0) > 0
                                                   : fields.number() == 0);
    }
    if (fields.tag() != BytesTag(1)) continue;
    SB_ASSIGN_OR_RETURN(const Bytes result, AnswerQuery(execution, fields.bytes()));
    response.push_back(BytesTag(1));
    PutSized(response, result);
  }
  if (!fields.ok()) return NotAReadRequest();
  if (!takes_samples.value_or(true)) {
    return Invalid("the request must accept the response type SAMPLES");
  }
  HttpResponse answer{
      200, {{"Content-Type", "application/x-protobuf"}, {"Content-Encoding", "snappy"}}, {}};
  // A ReadResponse has no field for warnings, so they go in headers.
  for (std::string& text : session->warnings().messages) {
    std::ranges::replace_if(
        text, [](char c) { return c < ' ' || c > '~'; }, '?');
    answer.headers.emplace_back("X-Silverback-Warning", std::move(text));
  }
  snappy::Compress(reinterpret_cast<const char*>(response.data()), response.size(), &answer.body);
  // Snappy has sized the body for the worst case.
  answer.body.shrink_to_fit();
  session->HoldUntilSent(answer.body.size());
  return answer;
}

}  // namespace silverback::server::api
