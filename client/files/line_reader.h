#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/codecs/status.h"

struct gzFile_s;  // NOLINT(readability-identifier-naming): zlib's.

namespace silverback::client {

// Reads a text file line by line, unpacking it if it is gzipped. It holds about one line at a time.
class LineReader {
 public:
  // At least this many bytes after any line may be read, as simdjson needs.
  static constexpr size_t kPadding = 64;

  // "-" is standard input.
  static StatusOr<LineReader> Open(const std::string& path);

  // The next line without its ending (LF, CRLF or CR), valid until the next call. Nothing at the
  // end.
  StatusOr<std::optional<std::string_view>> Next();
  // The start of what is still unread, enough to tell the format by.
  StatusOr<std::string_view> Peek();

  const std::string& name() const { return name_; }
  // Of the line that Next gave last, from 1.
  uint64_t line_number() const { return line_number_; }
  // How that line ended; valid as long as the line.
  std::string_view ending() const { return ending_; }
  // From 0 to 1; nothing if the size is unknown.
  std::optional<double> progress() const;

 private:
  struct Closer {
    void operator()(gzFile_s* file) const;
  };

  LineReader() = default;

  Status Fill();
  Status SkipByteOrderMark();
  std::string_view unread() const {
    return std::string_view(buffer_).substr(begin_, end_ - begin_);
  }

  std::unique_ptr<gzFile_s, Closer> file_;
  std::string name_;
  uint64_t file_size_ = 0;
  std::string buffer_;
  size_t begin_ = 0;
  size_t end_ = 0;
  bool at_end_ = false;
  uint64_t line_number_ = 0;
  std::string_view ending_;
};

}  // namespace silverback::client
