#include "silverback/formats/io/byte_source.h"

#include <fcntl.h>
#include <iconv.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <system_error>

namespace silverback::formats {
namespace {

Status SystemError(std::string_view action) {
  return Invalid("cannot {}: {}", action, std::generic_category().message(errno));
}

// The base of the sources that convert their input, one buffer at a time.
class Filter : public ByteSource {
 public:
  Filter(ByteSource& input, std::string what) : input_(input), what_(std::move(what)) {}
  Filter(const Filter&) = delete;
  Filter& operator=(const Filter&) = delete;

  StatusOr<size_t> Read(std::span<char> out) final {
    for (std::span<char> room = out;;) {
      const size_t before = pending_.size();
      if (!Convert(pending_, room)) {
        // Return the good bytes before the fault first. The next call reaches the fault again.
        return room.size() < out.size() ? StatusOr<size_t>(out.size() - room.size())
                                        : Invalid("the {} is damaged", what_);
      }
      if (room.size() < out.size()) return out.size() - room.size();
      if (pending_.size() < before) continue;
      std::memmove(buffer_.data(), pending_.data(), pending_.size());
      SB_ASSIGN_OR_RETURN(const size_t count,
                          input_.Read(std::span(buffer_).subspan(pending_.size())));
      pending_ = std::span(buffer_).first(pending_.size() + count);
      if (count > 0) continue;
      if (pending_.empty() && may_end) return 0;
      return Invalid("the {} is cut short", what_);
    }
  }

 protected:
  // Converts some input, and advances `in` and `out` past what was consumed and produced. Returns
  // false if the input is malformed.
  virtual bool Convert(std::span<char>& in, std::span<char>& out) = 0;

  bool may_end = true;

 private:
  ByteSource& input_;
  const std::string what_;
  std::string buffer_ = std::string(size_t{64} * 1024, 0);
  std::span<char> pending_ = std::span(buffer_).first(0);
};

class Gunzip final : public Filter {
 public:
  explicit Gunzip(ByteSource& input) : Filter(input, "gzip data") {
    inflateInit2(&stream_, 32 + MAX_WBITS);  // Adding 32 accepts a gzip or a zlib header.
  }
  ~Gunzip() override { inflateEnd(&stream_); }

 private:
  bool Convert(std::span<char>& in, std::span<char>& out) override {
    if (may_end && in.empty()) return true;
    stream_.next_in = reinterpret_cast<Bytef*>(in.data());
    stream_.avail_in = in.size();
    stream_.next_out = reinterpret_cast<Bytef*>(out.data());
    stream_.avail_out = out.size();
    const int result = inflate(&stream_, Z_NO_FLUSH);
    in = in.last(stream_.avail_in);
    out = out.last(stream_.avail_out);
    may_end = result == Z_STREAM_END;
    // Another member may follow.
    return may_end ? inflateReset(&stream_) == Z_OK : result == Z_OK || result == Z_BUF_ERROR;
  }

  z_stream stream_{};
};

class Unzstd final : public Filter {
 public:
  explicit Unzstd(ByteSource& input) : Filter(input, "zstd data") {}
  ~Unzstd() override { ZSTD_freeDStream(stream_); }

 private:
  bool Convert(std::span<char>& in, std::span<char>& out) override {
    if (may_end && in.empty()) return true;
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const size_t result = ZSTD_decompressStream(stream_, &to, &from);
    in = in.subspan(from.pos);
    out = out.subspan(to.pos);
    may_end = result == 0;
    return ZSTD_isError(result) == 0;
  }

  ZSTD_DStream* stream_ = ZSTD_createDStream();
};

class Transcoder final : public Filter {
 public:
  Transcoder(ByteSource& input, const std::string& encoding, iconv_t converter)
      : Filter(input, encoding + " text"), converter_(converter) {}
  ~Transcoder() override { iconv_close(converter_); }

 private:
  bool Convert(std::span<char>& in, std::span<char>& out) override {
    char* from = in.data();
    char* to = out.data();
    size_t left = in.size();
    size_t room = out.size();
    const bool good = iconv(converter_, &from, &left, &to, &room) != SIZE_MAX || errno != EILSEQ;
    in = in.last(left);
    out = out.last(room);
    return good;
  }

  iconv_t converter_;
};

}  // namespace

StatusOr<size_t> ByteSource::ReadFully(std::span<char> out) {
  constexpr size_t kMaxCharacterBytes = 8;
  size_t filled = 0;
  while (filled + kMaxCharacterBytes <= out.size()) {
    SB_ASSIGN_OR_RETURN(const size_t count, Read(out.subspan(filled)));
    if (count == 0) break;
    filled += count;
  }
  return filled;
}

StatusOr<std::unique_ptr<InputFile>> InputFile::Open(const std::string& path) {
  const int fd = path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return SystemError("open it");
  std::unique_ptr<InputFile> file(new InputFile(fd));
  if (struct stat info{}; ::fstat(fd, &info) == 0 && S_ISREG(info.st_mode)) {
    file->size_ = info.st_size;
    file->start_ = ::lseek(fd, 0, SEEK_CUR);
  }
  return file;
}

InputFile::~InputFile() {
  ::close(fd_);
  if (spill_ != nullptr) std::fclose(spill_);
}

StatusOr<size_t> InputFile::Read(std::span<char> out) {
  ssize_t count = 0;
  const bool is_new = !size_ && position_ >= buffered_.size() + spilled_;
  if (is_new) SB_RETURN_IF_ERROR(buffer_status_);
  if (size_) {
    count = ::pread(fd_, out.data(), out.size(), static_cast<off_t>(start_ + position_));
  } else if (is_new) {
    count = ::read(fd_, out.data(), out.size());
  } else if (position_ < buffered_.size()) {
    count = static_cast<ssize_t>(buffered_.copy(out.data(), out.size(), position_));
  } else {
    count = ::pread(fileno(spill_), out.data(), out.size(),
                    static_cast<off_t>(position_ - buffered_.size()));
  }
  if (count < 0) return SystemError("read it");
  position_ += count;
  if (is_new && is_buffering_) SB_RETURN_IF_ERROR(buffer_status_ = Buffer(out.first(count)));
  return count;
}

Status InputFile::Buffer(std::span<const char> bytes) {
  constexpr size_t kMaxBufferedBytes = size_t{4} << 20;
  if (buffered_.size() < kMaxBufferedBytes) {
    buffered_.append(bytes.begin(), bytes.end());
    return OkStatus();
  }
  if (spill_ == nullptr) spill_ = std::tmpfile();
  if (spill_ == nullptr || std::fwrite(bytes.data(), 1, bytes.size(), spill_) != bytes.size() ||
      std::fflush(spill_) != 0) {
    return SystemError("keep it in a temporary file, to look ahead");
  }
  spilled_ += bytes.size();
  return OkStatus();
}

std::optional<double> InputFile::progress() const {
  if (size_.value_or(0) == 0) return std::nullopt;
  return std::min(static_cast<double>(position_) / static_cast<double>(*size_), 1.0);
}

std::unique_ptr<ByteSource> Gunzipped(ByteSource& input) { return std::make_unique<Gunzip>(input); }
std::unique_ptr<ByteSource> Unzstded(ByteSource& input) { return std::make_unique<Unzstd>(input); }

StatusOr<std::unique_ptr<ByteSource>> Transcoded(ByteSource& input, const std::string& encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<intptr_t>(converter) == -1) {
    return Invalid("unknown encoding '{}'; `iconv -l` lists them", encoding);
  }
  return std::make_unique<Transcoder>(input, encoding, converter);
}

}  // namespace silverback::formats
