// Prometheus remote write 1.0.
#pragma once

#include <cstdint>

#include "silverback/codecs/bytes.h"
#include "silverback/codecs/status.h"
#include "silverback/storage/write_batch.h"

namespace silverback::server {

// Adds the samples of an uncompressed WriteRequest to `batch`, which borrows from `message`.
// Returns the number of exemplars that it passed over.
StatusOr<uint64_t> ParseRemoteWrite(ByteView message, storage::WriteBatch& batch);

}  // namespace silverback::server
