#pragma once

#include <string>

#include "silverback/codecs/bytes.h"
#include "silverback/codecs/status.h"

namespace silverback::client {

// "-" is standard input.
StatusOr<Bytes> ReadWholeFile(const std::string& path);
Status WriteWholeFile(const std::string& path, ByteView bytes);
// Changes nothing.
Status CheckWritable(const std::string& path);

}  // namespace silverback::client
