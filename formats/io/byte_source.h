// Byte streams that read a file, decompress it and convert it to UTF-8.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "silverback/base/status.h"

namespace silverback::formats {

class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Reads some bytes into `out`, which must have room for at least one character. Returns 0 only at
  // the end of the input.
  virtual StatusOr<size_t> Read(std::span<char> out) = 0;
  // Reads until `out` may lack room for another character, or the input ends.
  StatusOr<size_t> ReadFully(std::span<char> out);
};

// A file or a pipe that can be rewound. To allow that, a pipe's bytes are buffered: in memory at
// first, and then in a temporary file.
class InputFile final : public ByteSource {
 public:
  // "-" is standard input.
  static StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path);
  ~InputFile() override;

  StatusOr<size_t> Read(std::span<char> out) override;
  void Rewind() { position_ = 0; }
  // Stops buffering a pipe. Rewind must not be called afterwards.
  void StopBuffering() { is_buffering_ = false; }

  // Returns the fraction that has been read, or nullopt if the size is unknown.
  std::optional<double> progress() const;

 private:
  explicit InputFile(int fd) : fd_(fd) {}

  Status Buffer(std::span<const char> bytes);

  const int fd_;
  std::optional<uint64_t> size_;  // Unset for a pipe.
  uint64_t start_ = 0;
  uint64_t position_ = 0;
  bool is_buffering_ = true;
  std::string buffered_;
  std::FILE* spill_ = nullptr;
  uint64_t spilled_ = 0;
  // Bytes that could not be buffered are gone, so a later pass must not read on past them.
  Status buffer_status_;
};

// These borrow their input.
std::unique_ptr<ByteSource> Gunzipped(ByteSource& input);
std::unique_ptr<ByteSource> Unzstded(ByteSource& input);
// Converts to UTF-8 from any encoding that iconv knows.
StatusOr<std::unique_ptr<ByteSource>> Transcoded(ByteSource& input, const std::string& encoding);

// Reads bytes in memory, which it borrows.
class MemorySource final : public ByteSource {
 public:
  explicit MemorySource(std::string_view bytes) : rest_(bytes) {}

  StatusOr<size_t> Read(std::span<char> out) override {
    const size_t count = rest_.copy(out.data(), out.size());
    rest_.remove_prefix(count);
    return count;
  }

 private:
  std::string_view rest_;
};

}  // namespace silverback::formats
