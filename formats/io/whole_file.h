#pragma once

#include <string>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::formats {

// "-" is standard input.
StatusOr<Bytes> ReadWholeFile(const std::string& path);
Status WriteWholeFile(const std::string& path, ByteView bytes);
// Checks that the file can be written, without changing it or leaving a new one.
Status CheckWritable(const std::string& path);

}  // namespace silverback::formats
