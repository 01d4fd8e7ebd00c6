#include "silverback/server/http/write_routes.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <google/protobuf/util/json_util.h>
#include <google/protobuf/util/type_resolver_util.h>

#include "silverback/server/http/api_json.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/http/influx_routes.h"
#include "silverback/server/ingest/influx.h"
#include "silverback/server/ingest/message_guard.h"
#include "silverback/server/ingest/otlp.h"
#include "silverback/server/ingest/remote_write.h"

namespace silverback::server {
namespace {

// A thread keeps its buffers from one request to the next, unless they grew large.
class Buffers {
 public:
  Buffers(const IngestService& ingest, const HttpRequest& request) {
    ingest.Prepare(request.context, kept_.parsed);
  }
  ~Buffers() {
    constexpr size_t kMaxKeptBytes = size_t{4} << 20;
    if (kept_.body.size() + kept_.parsed.batch.samples.times.capacity() * sizeof(Sample) +
            kept_.parsed.key_bytes + kept_.parsed.histogram_bytes + kept_.parsed.exemplars.bytes +
            kept_.parsed.batch.runs.capacity() * sizeof(storage::WriteBatch::Run) >
        kMaxKeptBytes)
      kept_ = {};
  }

  static Bytes& body() { return kept_.body; }
  static ParsedRequest& parsed() { return kept_.parsed; }

 private:
  struct Kept {
    Bytes body;
    ParsedRequest parsed;
  };
  static thread_local Kept kept_;
};
thread_local Buffers::Kept Buffers::kept_;

// Returns the media type and its parameters, in lower case.
std::vector<std::string> ContentTypeOf(const HttpRequest& request) {
  std::string plain = absl::AsciiStrToLower(std::string(request.Header("content-type")));
  std::erase_if(plain, [](char c) { return c == ' ' || c == '\t' || c == '"'; });
  return absl::StrSplit(plain, ';');
}

Status UnsupportedType(const HttpRequest& request, std::string_view wanted) {
  return Error(StatusCode::kUnimplemented, "unsupported Content-Type '{}': send {}",
               request.Header("content-type"), wanted);
}

// A message of one version would parse as an empty message of the other, so an unknown content type
// is refused.
StatusOr<bool> IsRemoteWrite2(const HttpRequest& request) {
  const std::vector<std::string> parts = ContentTypeOf(request);
  bool known = parts[0].empty() || parts[0] == "application/x-protobuf";
  bool is_v2 = false;
  for (const std::string& part : parts) {
    is_v2 |= part == "proto=io.prometheus.write.v2.request";
    known &= !part.starts_with("proto=") || is_v2 || part == "proto=prometheus.writerequest";
  }
  return known ? StatusOr<bool>(is_v2)
               : UnsupportedType(request, "remote write 1.0 or 2.0 as application/x-protobuf");
}

// Returns an error if any sample was refused. Its message is one line, as Prometheus logs only the
// first.
Status RefusalStatus(uint64_t stored, const storage::Refusals& refusals) {
  if (refusals.total() == 0) return OkStatus();
  return Invalid("stored {} samples and refused {}: {}", stored, refusals.total(),
                 DescribeRefusals(refusals));
}

Status RemoteWrite(IngestService& ingest, const HttpRequest& request, ByteView message, bool is_v2,
                   uint64_t& stored) {
  ParsedRequest& parsed = Buffers::parsed();
  SB_RETURN_IF_ERROR(is_v2 ? ParseRemoteWrite2(message, parsed)
                           : ParseRemoteWrite(message, parsed));
  SB_ASSIGN_OR_RETURN(stored, ingest.Write(request.context, parsed));
  return RefusalStatus(stored, parsed.batch.refusals);
}

Status InfluxWrite(IngestService& ingest, const HttpRequest& request, bool is_v3) {
  const Buffers buffers(ingest, request);
  ParsedRequest& parsed = Buffers::parsed();
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::OfUrl(request));
  SB_ASSIGN_OR_RETURN(const ByteView text, Decompress(request, "identity", Buffers::body()));
  std::string_view precision = parameters.Text("precision");
  if (is_v3 && precision.empty()) precision = "auto";
  bool accepts_partial = true;
  if (is_v3 && !parameters.Text("accept_partial").empty()) {
    SB_ASSIGN_OR_RETURN(accepts_partial, parameters.Flag("accept_partial"));
  }
  SB_RETURN_IF_ERROR(ParseInfluxLines(AsText(text), precision, ingest.NowMs(), parsed));
  if (!accepts_partial && parsed.batch.refusals.total() > 0) {
    return Invalid("stored nothing, as accept_partial is false, and refused {}",
                   DescribeRefusals(parsed.batch.refusals));
  }
  SB_ASSIGN_OR_RETURN(const uint64_t stored, ingest.Write(request.context, parsed));
  // Telegraf looks for these words, and then does not send the batch again.
  return WithContext(RefusalStatus(stored, parsed.batch.refusals), "partial write");
}

Status Otlp(IngestService& ingest, const HttpRequest& request, bool is_json,
            otlp::ExportMetricsServiceResponse& response) {
  Bytes buffer;
  SB_ASSIGN_OR_RETURN(ByteView body, Decompress(request, "identity", buffer));
  otlp::ExportMetricsServiceRequest message;
  const auto& type = *otlp::ExportMetricsServiceRequest::descriptor();
  const auto malformed = [&] {
    return Invalid("the body is not an ExportMetricsServiceRequest in {}",
                   is_json ? "JSON" : "Protobuf");
  };
  std::string binary;
  if (is_json) {
    namespace util = google::protobuf::util;
    static const std::unique_ptr<util::TypeResolver> kTypes(
        util::NewTypeResolverForDescriptorPool("", type.file()->pool()));
    util::JsonParseOptions options;
    options.ignore_unknown_fields = true;
    if (!storage::IsUtf8(AsText(body))) return Invalid("the body is not UTF-8, as JSON must be");
    if (!JsonToBinaryString(kTypes.get(), "/" + type.full_name(),
                            {reinterpret_cast<const char*>(body.data()), body.size()}, &binary,
                            options)
             .ok())
      return malformed();
    body = AsBytes(binary);
  }
  SB_RETURN_IF_ERROR(CheckPartCount(body, type, MaxPartsWithin(ingest.max_decompressed_bytes())));
  if (!message.ParseFromArray(body.data(), static_cast<int>(body.size()))) return malformed();
  return ExportMetrics(ingest, request.context, message, response);
}

}  // namespace

StatusOr<HttpResponse> HandleRemoteWrite(IngestService& ingest, const HttpRequest& request) {
  // Some releases of vmagent ask this before they send zstd.
  if (request.query == "get_vm_proto_version=1") return HttpResponse{200, {}, "1"};
  SB_ASSIGN_OR_RETURN(const bool is_v2, IsRemoteWrite2(request));
  uint64_t stored = 0;
  const Buffers buffers(ingest, request);
  const StatusOr<ByteView> message = Decompress(request, "snappy", Buffers::body());
  const Status status =
      message.ok() ? RemoteWrite(ingest, request, *message, is_v2, stored) : message.status();
  // vmagent takes a 400 to mean that zstd is unknown here, and sends this batch and all later ones
  // in Snappy. After a 409 it only drops the batch.
  if (absl::IsInvalidArgument(status) && !is_v2 && message.ok() &&
      absl::EqualsIgnoreCase(std::string(request.Header("content-encoding")), "zstd"))
    return HttpResponse::Text(409, MessageOf(status));
  if (!is_v2) return status.ok() ? StatusOr<HttpResponse>(HttpResponse()) : status;
  HttpResponse response = status.ok() ? HttpResponse() : HttpResponse::FromError(status);
  // The batch still has the histograms that a replica refused.
  const uint64_t histograms = std::min(stored, Buffers::parsed().CountHistograms());
  response.headers.emplace_back("X-Prometheus-Remote-Write-Samples-Written",
                                std::to_string(stored - histograms));
  response.headers.emplace_back("X-Prometheus-Remote-Write-Histograms-Written",
                                std::to_string(histograms));
  response.headers.emplace_back("X-Prometheus-Remote-Write-Exemplars-Written",
                                std::to_string(Buffers::parsed().exemplars.accepted));
  return response;
}

StatusOr<HttpResponse> HandleOtlp(IngestService& ingest, const HttpRequest& request) {
  const std::string type = ContentTypeOf(request)[0];
  const bool is_json = type == "application/json";
  if (!is_json && type != "application/x-protobuf")
    return UnsupportedType(request, "application/x-protobuf or application/json");
  otlp::ExportMetricsServiceResponse success;
  const Status status = Otlp(ingest, request, is_json, success);
  otlp::Failure failure;
  failure.set_code(static_cast<int32_t>(status.code()));
  failure.mutable_message()->assign(MessageOf(status));
  const google::protobuf::Message& answer =
      status.ok() ? static_cast<google::protobuf::Message&>(success) : failure;
  HttpResponse response{status.ok() ? 200 : HttpStatusOf(status), {{"Content-Type", type}}, {}};
  if (is_json) {
    google::protobuf::util::MessageToJsonString(answer, &response.body);
  } else {
    response.body = answer.SerializeAsString();
  }
  return response;
}

StatusOr<HttpResponse> HandleInfluxWrite(IngestService& ingest, const HttpRequest& request) {
  return InfluxAnswer(InfluxWrite(ingest, request, /*is_v3=*/false));
}

StatusOr<HttpResponse> HandleInfluxWrite3(IngestService& ingest, const HttpRequest& request) {
  return InfluxAnswer(InfluxWrite(ingest, request, /*is_v3=*/true));
}

}  // namespace silverback::server
