// The layers between a file and its text.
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

  // Fills some of `out`, which has room for a character or more; none only at the end.
  virtual StatusOr<size_t> Read(std::span<char> out) = 0;
  // Fills `out` to within a character, unless the end comes first.
  StatusOr<size_t> ReadFully(std::span<char> out);
};

// A file or a pipe that can be read again from its start. What a pipe gives is kept for that: in
// memory at first, and then in a temporary file.
class InputFile final : public ByteSource {
 public:
  // "-" is standard input.
  static StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path);
  ~InputFile() override;

  StatusOr<size_t> Read(std::span<char> out) override;
  void Rewind() { position_ = 0; }
  // No Rewind may follow.
  void StopKeeping() { keeps_ = false; }

  // From 0 to 1; nothing if the size is unknown.
  std::optional<double> progress() const;

 private:
  explicit InputFile(int fd) : fd_(fd) {}

  Status Keep(std::span<const char> bytes);

  const int fd_;
  std::optional<uint64_t> size_;  // Unset for a pipe.
  uint64_t start_ = 0;
  uint64_t position_ = 0;
  bool keeps_ = true;
  std::string kept_;
  std::FILE* spill_ = nullptr;
  uint64_t spilled_ = 0;
};

// These borrow their input.
std::unique_ptr<ByteSource> Gunzipped(ByteSource& input);
std::unique_ptr<ByteSource> Unzstded(ByteSource& input);
// To UTF-8, from any encoding that iconv knows.
StatusOr<std::unique_ptr<ByteSource>> Transcoded(ByteSource& input, const std::string& encoding);

// Bytes in memory, which it borrows.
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
