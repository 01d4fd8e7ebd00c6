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

  // "-" is standard input. Without `encoding`, it knows UTF-8, -16 and -32, and takes a line that
  // is none of them for Windows-1252 if it looks Western.
  static StatusOr<LineReader> Open(const std::string& path, std::string encoding = "");

  // The next line without its ending (LF, CRLF or CR), valid until the next call. Nothing at the
  // end. A byte-order mark at its start is dropped, unless it is `in_cell`.
  StatusOr<std::optional<std::string_view>> Next(bool in_cell = false);

  // Goes back to the first line. After the last time, a pipe is no longer kept for it.
  Status Rewind(bool last_time = false);

  const std::string& name() const { return name_; }
  // Of the line that Next gave last, from 1.
  uint64_t line_number() const { return line_number_; }
  // How that line ended; valid as long as the line.
  std::string_view ending() const { return ending_; }
  uint64_t western_lines() const { return western_lines_; }
  std::optional<double> progress() const { return file_->progress(); }

 private:
  enum class Packing : uint8_t { kNone, kGzip, kZstd };

  LineReader() = default;

  Status Detect();
  Status Fill();
  size_t LengthOfLine();
  StatusOr<std::string_view> FromWestern(std::string_view line);
  std::string_view unread() const { return {buffer_.data() + begin_, end_ - begin_}; }

  std::string name_;
  Packing packing_ = Packing::kNone;
  std::string encoding_;
  std::unique_ptr<InputFile> file_;
  std::unique_ptr<ByteSource> unpacked_;
  std::unique_ptr<ByteSource> transcoded_;
  ByteSource* text_ = nullptr;

  std::string buffer_;
  size_t begin_ = 0;
  size_t end_ = 0;
  // Where the buffer's next LF and CR are, or its end; stale if before `begin_`.
  size_t next_lf_ = 0;
  size_t next_cr_ = 0;
  bool is_utf8_ = false;  // All of the buffer.
  bool at_end_ = false;
  uint64_t line_number_ = 0;
  uint64_t western_lines_ = 0;
  std::string_view ending_;
  std::string converted_;
};

}  // namespace silverback::formats
