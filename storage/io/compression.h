#pragma once

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::storage {

// Appends one zstd frame, or nothing on failure.
Status PutCompressed(Bytes& out, ByteView bytes, int level);
// Returns DataLoss unless `packed` is one zstd frame that holds at most `max_bytes`.
StatusOr<Bytes> Decompress(ByteView packed, size_t max_bytes);

}  // namespace silverback::storage
