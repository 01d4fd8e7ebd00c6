#include "silverback/formats/io/whole_file.h"

#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <system_error>

namespace silverback::formats {
namespace {

Status FileError(const std::string& path, std::string_view action) {
  return Invalid("{}: cannot {} it: {}", path, action, std::generic_category().message(errno));
}

}  // namespace

StatusOr<Bytes> ReadWholeFile(const std::string& path) {
  std::FILE* file = path == "-" ? stdin : std::fopen(path.c_str(), "rb");
  if (file == nullptr) return FileError(path, "open");
  Bytes bytes;
  std::array<uint8_t, 65536> chunk;
  while (const size_t size = std::fread(chunk.data(), 1, chunk.size(), file)) {
    bytes.insert(bytes.end(), chunk.begin(), chunk.begin() + size);
  }
  const Status status = std::ferror(file) != 0 ? FileError(path, "read") : OkStatus();
  if (file != stdin) std::fclose(file);
  SB_RETURN_IF_ERROR(status);
  return bytes;
}

Status CheckWritable(const std::string& path) {
  const bool existed = access(path.c_str(), F_OK) == 0;
  std::FILE* file = std::fopen(path.c_str(), "ab");
  if (file == nullptr) return FileError(path, "create");
  std::fclose(file);
  if (!existed) std::remove(path.c_str());
  return OkStatus();
}

Status WriteWholeFile(const std::string& path, ByteView bytes) {
  std::FILE* file = std::fopen(path.c_str(), "wb");
  if (file == nullptr) return FileError(path, "create");
  const bool written = std::fwrite(bytes.data(), 1, bytes.size(), file) == bytes.size();
  return std::fclose(file) == 0 && written ? OkStatus() : FileError(path, "write");
}

}  // namespace silverback::formats
