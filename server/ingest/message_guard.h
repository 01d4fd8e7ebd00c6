#pragma once

#include <google/protobuf/descriptor.h>

#include <cstddef>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::server {

// Counts the messages, strings and packed integers in `bytes`, and returns OutOfRange if there are
// over `max_parts`. Call it before generated code parses them, since two bytes on the wire can
// become a hundred in memory.
Status CheckPartCount(ByteView bytes, const google::protobuf::Descriptor& type, size_t max_parts);

constexpr size_t MaxPartsWithin(size_t decompressed_bytes) { return decompressed_bytes / 32; }

}  // namespace silverback::server
