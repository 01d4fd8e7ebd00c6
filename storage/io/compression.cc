#include "silverback/storage/io/compression.h"

#include <zstd.h>

namespace silverback::storage {

Status PutCompressed(Bytes& out, ByteView bytes, int level) {
  const size_t start = out.size();
  out.resize(start + ZSTD_compressBound(bytes.size()));
  const size_t size =
      ZSTD_compress(&out[start], out.size() - start, bytes.data(), bytes.size(), level);
  const bool failed = ZSTD_isError(size) != 0;
  out.resize(start + (failed ? 0 : size));
  return failed ? Error(StatusCode::kInternal, "cannot compress: {}", ZSTD_getErrorName(size))
                : OkStatus();
}

StatusOr<Bytes> Decompress(ByteView packed, size_t max_bytes) {
  const uint64_t size = ZSTD_getFrameContentSize(packed.data(), packed.size());
  if (size > max_bytes) return Corrupt("a compressed frame has no valid size");
  Bytes bytes(size);
  if (ZSTD_decompress(bytes.data(), size, packed.data(), packed.size()) != size)
    return Corrupt("a frame does not decompress");
  return bytes;
}

}  // namespace silverback::storage
