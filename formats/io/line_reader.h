#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/formats/io/byte_source.h"

namespace silverback::formats {

// Reads a text file line by line as UTF-8, whether it is gzipped, in zstd, or in another encoding.
// It holds about one line at a time.
class LineReader {
 public:
  // At least this many bytes after any line may be read, as simdjson needs.
  static constexpr size_t kPadding = 64;

  // "-" is standard input. Without `encoding`, the reader detects UTF-8, -16 and -32. It reads any
  // other line as Windows-1252 if the line looks like Western European text.
  static StatusOr<LineReader> Open(const std::string& path, std::string encoding = "");

  // Returns the next line without its ending (LF, CRLF or CR), or nullopt at the end. The line is
  // valid until the next call. A leading byte-order mark is dropped, unless `in_cell` says that the
  // line continues a quoted cell.
  StatusOr<std::optional<std::string_view>> Next(bool in_cell = false);

  // Goes back to the first line. Pass `last_time` on the final rewind, so that a pipe is no longer
  // buffered.
  Status Rewind(bool last_time = false);

  const std::string& name() const { return name_; }
  // The number, from 1, of the line that Next returned last.
  uint64_t line_number() const { return line_number_; }
  // That line's ending, which is valid as long as the line is.
  std::string_view ending() const { return ending_; }
  uint64_t windows_1252_lines() const { return windows_1252_lines_; }
  std::optional<double> progress() const { return file_->progress(); }

 private:
  enum class Compression : uint8_t { kNone, kGzip, kZstd };

  LineReader() = default;

  Status Detect();
  Status Fill();
  size_t LengthOfLine();
  StatusOr<std::string_view> FromWindows1252(std::string_view line);
  std::string_view unread() const { return {buffer_.data() + begin_, end_ - begin_}; }

  std::string name_;
  Compression compression_ = Compression::kNone;
  std::string encoding_;
  std::unique_ptr<InputFile> file_;
  std::unique_ptr<ByteSource> decompressed_;
  std::unique_ptr<ByteSource> transcoded_;
  ByteSource* text_ = nullptr;

  std::string buffer_;
  size_t begin_ = 0;
  size_t end_ = 0;
  // The positions of the buffer's next LF and CR, or its end if there is none. A position before
  // `begin_` is stale.
  size_t next_lf_ = 0;
  size_t next_cr_ = 0;
  bool is_utf8_ = false;  // Whether the whole buffer is valid UTF-8.
  bool at_end_ = false;
  uint64_t line_number_ = 0;
  uint64_t windows_1252_lines_ = 0;
  std::string_view ending_;
  std::string converted_;
};

}  // namespace silverback::formats
