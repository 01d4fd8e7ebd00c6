#include "silverback/server/http/write_routes.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include "silverback/server/http/compression.h"
#include "silverback/server/ingest/remote_write.h"

namespace silverback::server {
namespace {

// A thread keeps its buffers from one request to the next, unless they grew past this.
constexpr size_t kMostKeptBytes = size_t{4} << 20;

struct Scratch {
  Bytes message;
  storage::WriteBatch batch;
};

// A version 2 message would parse as an empty version 1, so anything unknown must be refused.
Status CheckRemoteWriteHeaders(const HttpRequest& request) {
  const std::string encoding(request.Header("content-encoding"));
  if (!encoding.empty() && absl::AsciiStrToLower(encoding) != "snappy") {
    return Error(StatusCode::kUnimplemented, "unsupported Content-Encoding '{}': send snappy",
                 encoding);
  }
  const std::string type(request.Header("content-type"));
  std::string plain = absl::AsciiStrToLower(type);
  std::erase_if(plain, [](char c) { return c == ' ' || c == '\t' || c == '"'; });
  const std::vector<std::string> parts = absl::StrSplit(plain, ';');
  bool known = plain.empty() || parts[0] == "application/x-protobuf";
  for (const std::string& part : parts) {
    known &= !part.starts_with("proto=") || part == "proto=prometheus.writerequest";
  }
  if (known) return OkStatus();
  return Error(StatusCode::kUnimplemented,
               "unsupported Content-Type '{}': send remote write 1.0 as application/x-protobuf",
               type);
}

HttpResponse Outcome(uint64_t stored, const storage::Refusals& refusals) {
  if (refusals.total() == 0) return {};
  std::string text = fmt::format("stored {} samples and refused {}:", stored, refusals.total());
  for (size_t reason = 0; reason < storage::kRefusalReasonCount; ++reason) {
    const auto& [samples, example] = refusals.entries()[reason];
    if (samples == 0) continue;
    // One line, as Prometheus logs only the first.
    text += fmt::format(" {} for {}: {}.", samples, storage::kRefusalReasonNames[reason], example);
  }
  return HttpResponse::Text(400, text);
}

StatusOr<HttpResponse> RemoteWrite(Backend& backend, const HttpRequest& request, Scratch& scratch) {
  SB_RETURN_IF_ERROR(CheckRemoteWriteHeaders(request));
  SB_ASSIGN_OR_RETURN(storage::Database* const database, backend.database());
  SB_ASSIGN_OR_RETURN(const ByteView message, SnappyDecompress(request.body, scratch.message));
  SB_ASSIGN_OR_RETURN(const uint64_t exemplars, ParseRemoteWrite(message, scratch.batch));
  SB_ASSIGN_OR_RETURN(const uint64_t stored, database->Write(scratch.batch));
  backend.ingest().ignored_exemplars += exemplars;
  return Outcome(stored, scratch.batch.refusals);
}

}  // namespace

StatusOr<HttpResponse> HandleRemoteWrite(Backend& backend, const HttpRequest& request) {
  thread_local Scratch scratch;
  scratch.batch.Clear();
  StatusOr<HttpResponse> response = RemoteWrite(backend, request, scratch);
  if (scratch.message.size() > kMostKeptBytes) scratch = Scratch();
  return response;
}

}  // namespace silverback::server
