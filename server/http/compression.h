// The encodings of HTTP bodies.
#pragma once

#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/formats/io/byte_source.h"
#include "silverback/server/http/message.h"

namespace silverback::server {

// The body, by its Content-Encoding or else `default_encoding`: identity, snappy, gzip or zstd. It
// may be in `buffer`, which only ever grows.
StatusOr<ByteView> Decompress(const HttpRequest& request, std::string_view default_encoding,
                              Bytes& buffer);

// Gzips the body if the client takes that, and it is long enough to gain.
void CompressIfAccepted(const HttpRequest& request, HttpResponse& response);

// Unpacks into `buffer`, for as long as `reserve` allows the size so far.
using Decompressor = std::unique_ptr<formats::ByteSource> (*)(formats::ByteSource&);
StatusOr<ByteView> DecompressStream(std::string_view compressed, Decompressor decompressor,
                                    const std::function<Status(size_t)>& reserve, Bytes& buffer);

}  // namespace silverback::server
