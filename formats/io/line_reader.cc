#include "silverback/formats/io/line_reader.h"

#include <simdjson.h>

#include <algorithm>
#include <cstring>
#include <utility>

namespace silverback::formats {
namespace {

using namespace std::string_view_literals;

constexpr size_t kChunkBytes = size_t{256} * 1024;
constexpr size_t kMaxLineBytes = size_t{1} << 30;

// Detects UTF-16 or UTF-32 by the byte-order mark, or by the zero bytes of ASCII characters.
// Returns "" for any other text.
std::string WideEncodingOf(std::string_view start) {
  if (start.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  const bool has_four = start.size() >= 4;
  if (start.starts_with("\xff\xfe") ||
      (has_four && start[0] != 0 && start[1] == 0 && start[3] == 0))
    return "UTF-16LE";
  if (start.starts_with("\xfe\xff") ||
      (has_four && start[0] == 0 && start[1] != 0 && start[2] == 0))
    return "UTF-16BE";
  return "";
}

bool IsHigh(char c) { return (c & 0x80) != 0; }

// Western European text has only occasional non-ASCII bytes, while other scripts have long runs of
// them.
bool LooksWestern(std::string_view line) {
  for (size_t i = 0, run = 0; i < line.size(); ++i) {
    run = IsHigh(line[i]) ? run + 1 : 0;
    if (run > 2) return false;
  }
  return true;
}

}  // namespace

StatusOr<LineReader> LineReader::Open(const std::string& path, std::string encoding) {
  LineReader reader;
  reader.name_ = path == "-" ? "standard input" : path;
  reader.encoding_ = std::move(encoding);
  auto file = InputFile::Open(path);
  SB_RETURN_IF_ERROR(WithContext(file.status(), reader.name_));
  reader.file_ = *std::move(file);
  SB_RETURN_IF_ERROR(reader.Detect());
  return reader;
}

Status LineReader::Detect() {
  std::string encoding = std::exchange(encoding_, {});
  SB_RETURN_IF_ERROR(Rewind());
  if (unread().starts_with("\x1f\x8b")) compression_ = Compression::kGzip;
  if (unread().starts_with("\x28\xb5\x2f\xfd")) compression_ = Compression::kZstd;
  if (compression_ != Compression::kNone) SB_RETURN_IF_ERROR(Rewind());
  if (unread().starts_with("PK\x03\x04") || unread().starts_with("\xd0\xcf\x11\xe0")) {
    return Invalid("{}: this is a workbook or a ZIP archive; save it as CSV, or unpack it", name_);
  }
  encoding_ = encoding.empty() ? WideEncodingOf(unread()) : std::move(encoding);
  if (!encoding_.empty()) return Rewind();
  if (std::ranges::count(unread().substr(0, 256), 0) > 8)
    return Invalid("{}: this is not text, plain or in gzip or zstd", name_);
  return OkStatus();
}

Status LineReader::Rewind(bool last_time) {
  file_->Rewind();
  if (last_time) file_->StopBuffering();
  transcoded_.reset();
  decompressed_ = compression_ == Compression::kGzip   ? Gunzipped(*file_)
                  : compression_ == Compression::kZstd ? Unzstded(*file_)
                                                       : nullptr;
  text_ = decompressed_ ? decompressed_.get() : file_.get();
  if (!encoding_.empty()) {
    SB_ASSIGN_OR_RETURN(transcoded_, Transcoded(*text_, encoding_));
    text_ = transcoded_.get();
  }
  begin_ = end_ = line_number_ = windows_1252_lines_ = 0;
  at_end_ = false;
  // A pipe may give its first bytes one by one.
  while (end_ < 4 && !at_end_) SB_RETURN_IF_ERROR(Fill());
  return OkStatus();
}

Status LineReader::Fill() {
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  if (end_ > kMaxLineBytes) {
    return Invalid("{}:{}: the line is over {} bytes long", name_, line_number_ + 1, kMaxLineBytes);
  }
  // The buffer doubles for a long line, so that the line is not rescanned many times.
  const size_t room = std::max(kChunkBytes, end_);
  buffer_.resize(std::max(buffer_.size(), end_ + room + kPadding));
  const std::span<char> out(&buffer_[end_], room);
  const StatusOr<size_t> count = end_ < kChunkBytes ? text_->Read(out) : text_->ReadFully(out);
  if (!count.ok())
    return Invalid("{}: {}, after line {}", name_, MessageOf(count.status()), line_number_);
  end_ += *count;
  at_end_ = *count == 0;
  next_lf_ = std::min(unread().find('\n'), end_);
  next_cr_ = std::min(unread().find('\r'), end_);
  is_utf8_ = simdjson::validate_utf8(unread());
  return OkStatus();
}

size_t LineReader::LengthOfLine() {
  if (next_lf_ < begin_) next_lf_ = begin_ + std::min(unread().find('\n'), unread().size());
  if (next_cr_ < begin_) next_cr_ = begin_ + std::min(unread().find('\r'), unread().size());
  return std::min(next_lf_, next_cr_) - begin_;
}

StatusOr<std::optional<std::string_view>> LineReader::Next(bool in_cell) {
  size_t length = 0;
  // The byte after the line ending must be in the buffer, to tell CRLF from CR.
  while ((length = LengthOfLine()) + 1 >= unread().size() && !at_end_) SB_RETURN_IF_ERROR(Fill());
  if (begin_ == end_) return std::nullopt;
  std::string_view line = unread().substr(0, length);
  ending_ = unread().substr(length, next_cr_ + 1 == next_lf_ ? 2 : 1);
  begin_ += length + ending_.size();
  ++line_number_;
  // Concatenated files can have a byte-order mark on any line.
  if (!in_cell && line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
  if (is_utf8_ || simdjson::validate_utf8(line)) return line;
  return FromWindows1252(line);
}

StatusOr<std::string_view> LineReader::FromWindows1252(std::string_view line) {
  MemorySource bytes(line);
  SB_ASSIGN_OR_RETURN(const auto source, Transcoded(bytes, "WINDOWS-1252"));
  converted_.resize(3 * line.size() + kPadding);
  const StatusOr<size_t> size = source->ReadFully(converted_);
  if (!size.ok() || !LooksWestern(line)) {
    return Invalid(
        "{}:{}: the text is not UTF-8; name its code page with --encoding, such as windows-1251, "
        "shift_jis or gbk",
        name_, line_number_);
  }
  ++windows_1252_lines_;
  return std::string_view(converted_).substr(0, *size);
}

}  // namespace silverback::formats
