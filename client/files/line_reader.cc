#include "silverback/client/files/line_reader.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <system_error>
#include <utility>

namespace silverback::client {
namespace {

constexpr unsigned kChunkBytes = 256 * 1024;
constexpr size_t kLongestLine = size_t{1} << 30;

}  // namespace

void LineReader::Closer::operator()(gzFile_s* file) const { gzclose(file); }

StatusOr<LineReader> LineReader::Open(const std::string& path) {
  LineReader reader;
  reader.name_ = path == "-" ? "standard input" : path;
  const int fd = path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd >= 0) reader.file_.reset(gzdopen(fd, "rb"));
  if (!reader.file_) {
    return Invalid("{}: cannot open it: {}", reader.name_, std::generic_category().message(errno));
  }
  gzbuffer(reader.file_.get(), kChunkBytes);
  if (struct stat info{}; ::fstat(fd, &info) == 0 && S_ISREG(info.st_mode)) {
    reader.file_size_ = static_cast<uint64_t>(info.st_size);
  }
  SB_RETURN_IF_ERROR(reader.SkipByteOrderMark());
  return reader;
}

Status LineReader::SkipByteOrderMark() {
  SB_ASSIGN_OR_RETURN(const std::string_view start, Peek());
  if (start.starts_with("\xef\xbb\xbf")) begin_ += 3;
  if (start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff") ||
      start.substr(0, 1024).find('\0') != std::string_view::npos) {
    return Invalid("{}: this is not UTF-8 text, plain or gzipped; save or convert it as that",
                   name_);
  }
  return OkStatus();
}

Status LineReader::Fill() {
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  if (end_ > kLongestLine) {
    return Invalid("{}:{}: the line is over {} bytes long", name_, line_number_ + 1, kLongestLine);
  }
  buffer_.resize(std::max(buffer_.size(), end_ + kChunkBytes + kPadding));
  const int count = gzread(file_.get(), buffer_.data() + end_, kChunkBytes);
  end_ += static_cast<size_t>(std::max(count, 0));
  if (count > 0) return OkStatus();

  int error = Z_OK;
  gzerror(file_.get(), &error);
  if (error == Z_ERRNO) {
    return Invalid("{}: cannot read it: {}", name_, std::generic_category().message(errno));
  }
  if (error != Z_OK) {
    return Invalid("{}: the gzip data is {} after line {}", name_,
                   error == Z_BUF_ERROR ? "cut short" : "damaged", line_number_);
  }
  at_end_ = true;
  return OkStatus();
}

StatusOr<std::string_view> LineReader::Peek() {
  if (begin_ == end_ && !at_end_) SB_RETURN_IF_ERROR(Fill());
  return unread();
}

StatusOr<std::optional<std::string_view>> LineReader::Next() {
  for (size_t length = 0;;) {
    const std::string_view text = unread();
    while (length < text.size() && text[length] != '\n' && text[length] != '\r') ++length;
    // The byte after the ending must be at hand, to tell CRLF from CR.
    if (length + 1 >= text.size() && !at_end_) {
      SB_RETURN_IF_ERROR(Fill());
      continue;
    }
    if (text.empty()) return std::nullopt;
    begin_ += std::min(text.size(), length + (text.substr(length, 2) == "\r\n" ? 2 : 1));
    ending_ = text.substr(length, text.size() - length - unread().size());
    ++line_number_;
    return text.substr(0, length);
  }
}

std::optional<double> LineReader::progress() const {
  if (file_size_ == 0) return std::nullopt;
  return std::min(static_cast<double>(gzoffset(file_.get())) / static_cast<double>(file_size_),
                  1.0);
}

}  // namespace silverback::client
