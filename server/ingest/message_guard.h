#pragma once

#include <google/protobuf/descriptor.h>

#include <cstddef>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::server {

// Two bytes on the wire can become a hundred in memory. So this counts the messages and strings in
// `bytes` before generated code parses them, and gives OutOfRange if there are over `max_parts`.
Status CheckPartCount(ByteView bytes, const google::protobuf::Descriptor& type, size_t max_parts);

constexpr size_t MaxPartsWithin(size_t decompressed_bytes) { return decompressed_bytes / 32; }

}  // namespace silverback::server
