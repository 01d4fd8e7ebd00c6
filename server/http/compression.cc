#include "silverback/server/http/compression.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <zlib.h>

#include <algorithm>
#include <optional>

#include "silverback/formats/io/snappy_decoder.h"
#include "silverback/formats/sample_file.h"
#include "silverback/query/number_text.h"
#include "silverback/server/config/limits.h"

namespace silverback::server {
namespace {

bool AcceptsGzip(const HttpRequest& request) {
  std::string header = absl::AsciiStrToLower(std::string(request.Header("accept-encoding")));
  std::erase(header, ' ');
  const std::vector<std::string> codings = absl::StrSplit(header, ',');
  return std::ranges::any_of(codings, [](std::string_view coding) {
    constexpr std::string_view kWeighted = "gzip;q=";
    return coding == "gzip" || (coding.starts_with(kWeighted) &&
                                query::ParseFloat(coding.substr(kWeighted.size())) > 0);
  });
}

std::optional<std::string> Gzip(std::string& text, const Interrupt& interrupt) {
  constexpr int kGzipWindow = 16 + MAX_WBITS;
  z_stream stream{};
  if (text.size() > INT32_MAX ||
      deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, kGzipWindow, 8, Z_DEFAULT_STRATEGY) != Z_OK) {
    return std::nullopt;
  }
  stream.next_in = reinterpret_cast<Bytef*>(text.data());
  stream.avail_in = text.size();
  const size_t piece = std::min<size_t>(text.size(), 1 << 20);
  std::string out;
  int result = Z_OK;
  while (result == Z_OK && interrupt().ok()) {
    out.resize(stream.total_out + piece);
    stream.next_out = reinterpret_cast<Bytef*>(&out[stream.total_out]);
    stream.avail_out = piece;
    result = deflate(&stream, Z_FINISH);
  }
  out.resize(stream.total_out);
  deflateEnd(&stream);
  return result == Z_STREAM_END ? std::optional(std::move(out)) : std::nullopt;
}

StatusOr<ByteView> SnappyDecompress(const HttpRequest& request, Bytes& buffer) {
  const std::string_view body = request.body;
  // Snappy's densest element turns 3 bytes into 64.
  constexpr size_t kMaxExpansion = 22;
  const auto malformed = [&] {
    return Invalid("the body is not in Snappy's block format{}",
                   body.starts_with("\xff\x06") ? ", but in its framed one" : "");
  };
  ByteReader reader(AsBytes(body));
  const uint64_t size = reader.Varint();
  if (!reader.ok()) return malformed();
  if (size > kMaxDecompressedBytes) {
    return Error(StatusCode::kOutOfRange,
                 "the body declares {} bytes when decompressed; the limit is {}", size,
                 kMaxDecompressedBytes);
  }
  if (size > body.size() * kMaxExpansion) return malformed();
  SB_RETURN_IF_ERROR(request.reserve_memory(size));
  if (buffer.size() < size + formats::kSnappySlack) buffer.resize(size + formats::kSnappySlack);
  if (!formats::DecodeSnappy(reader.rest(), buffer.data(), size)) return malformed();
  return ByteView(buffer).first(size);
}

}  // namespace

StatusOr<ByteView> Decompress(const HttpRequest& request, std::string_view default_encoding,
                              Bytes& buffer) {
  std::string encoding = absl::AsciiStrToLower(std::string(request.Header("content-encoding")));
  if (encoding.empty()) encoding = default_encoding;
  if (encoding == "identity") {
    SB_RETURN_IF_ERROR(request.reserve_memory(request.body.size()));
    return AsBytes(request.body);
  }
  if (encoding == "snappy") return SnappyDecompress(request, buffer);
  if (encoding != "gzip" && encoding != "zstd") {
    return Error(StatusCode::kUnimplemented,
                 "unsupported Content-Encoding '{}': send snappy, gzip or zstd",
                 formats::Snippet(encoding));
  }
  return DecompressStream(request.body, encoding == "gzip" ? formats::Gunzipped : formats::Unzstded,
                          request.reserve_memory, buffer);
}

StatusOr<ByteView> DecompressStream(std::string_view compressed, Decompressor decompressor,
                                    const std::function<Status(size_t)>& reserve, Bytes& buffer) {
  formats::MemorySource input(compressed);
  const auto source = decompressor(input);
  constexpr size_t kMinFreeBytes = size_t{64} * 1024;
  for (size_t size = 0;;) {
    SB_RETURN_IF_ERROR(reserve(size));
    if (buffer.size() < size + kMinFreeBytes) buffer.resize(size + size / 8 + kMinFreeBytes);
    SB_ASSIGN_OR_RETURN(const size_t count, source->Read({reinterpret_cast<char*>(&buffer[size]),
                                                          buffer.size() - size}));
    if (count == 0) return ByteView(buffer).first(size);
    size += count;
  }
}

void CompressIfAccepted(const HttpRequest& request, HttpResponse& response) {
  constexpr size_t kMinCompressedBytes = 1024;
  const auto is_encoding = [](const auto& header) { return header.first == "Content-Encoding"; };
  if (response.body.size() < kMinCompressedBytes ||
      std::ranges::any_of(response.headers, is_encoding))
    return;
  response.headers.emplace_back("Vary", "Accept-Encoding");
  if (!AcceptsGzip(request)) return;
  if (std::optional<std::string> compressed = Gzip(response.body, request.context.interrupt)) {
    response.body = *std::move(compressed);
    response.headers.emplace_back("Content-Encoding", "gzip");
  }
}

}  // namespace silverback::server
