// The encodings of HTTP bodies.
#pragma once

#include <string_view>

#include "silverback/codecs/bytes.h"
#include "silverback/codecs/status.h"

namespace silverback::server {

// Decodes Snappy's block format into `buffer`, which only ever grows. The declared size is checked
// before anything is allocated.
StatusOr<ByteView> SnappyDecompress(std::string_view body, Bytes& buffer);

}  // namespace silverback::server
