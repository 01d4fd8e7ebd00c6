#include "silverback/server/http/compression.h"

#include <snappy.h>

#include "silverback/server/limits.h"

namespace silverback::server {

StatusOr<ByteView> SnappyDecompress(std::string_view body, Bytes& buffer) {
  // Snappy's densest element turns 3 bytes into 64.
  constexpr size_t kMaxExpansion = 22;
  const auto malformed = [&] {
    return Invalid("the body is not in Snappy's block format{}",
                   body.starts_with("\xff\x06") ? ", but in its framed one" : "");
  };
  size_t size = 0;
  if (!snappy::GetUncompressedLength(body.data(), body.size(), &size)) return malformed();
  if (size > kMaxDecompressedBytes) {
    return Error(StatusCode::kOutOfRange,
                 "the body declares {} bytes when decompressed; the limit is {}", size,
                 kMaxDecompressedBytes);
  }
  if (size > body.size() * kMaxExpansion) return malformed();
  if (buffer.size() <= size) buffer.resize(size + 1);
  if (!snappy::RawUncompress(body.data(), body.size(), reinterpret_cast<char*>(buffer.data()))) {
    return malformed();
  }
  return ByteView(buffer).first(size);
}

}  // namespace silverback::server
