// The encodings of HTTP bodies.
#pragma once

#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/formats/io/byte_source.h"
#include "silverback/server/http/message.h"

namespace silverback::server {

// Decodes the body by its Content-Encoding, or else by `default_encoding`: identity, snappy, gzip
// or zstd. The result may point into `buffer`, which never shrinks.
StatusOr<ByteView> Decompress(const HttpRequest& request, std::string_view default_encoding,
                              Bytes& buffer);

// Gzips the body if the client accepts that, and if the body is long enough to gain from it.
void CompressIfAccepted(const HttpRequest& request, HttpResponse& response);

// Decompresses into `buffer`. It calls `reserve` with the size so far, and stops at its first
// error.
using Decompressor = std::unique_ptr<formats::ByteSource> (*)(formats::ByteSource&);
StatusOr<ByteView> DecompressStream(std::string_view compressed, Decompressor decompressor,
                                    const std::function<Status(size_t)>& reserve, Bytes& buffer);

}  // namespace silverback::server
