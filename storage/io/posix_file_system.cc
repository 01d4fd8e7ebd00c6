#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>
#include <utility>

#include "silverback/storage/io/file_system.h"

namespace silverback::storage {
namespace {

Status Failure(std::string_view action, const std::string& path, int error = errno) {
  return Error(error == ENOENT   ? StatusCode::kNotFound
               : error == EEXIST ? StatusCode::kAlreadyExists
                                 : StatusCode::kUnavailable,
               "cannot {} {}: {}", action, path, std::generic_category().message(error));
}

class Descriptor {
 public:
  static StatusOr<Descriptor> Open(const std::string& path, int flags) {
    const int fd = ::open(path.c_str(), flags | O_CLOEXEC, 0644);
    if (fd < 0) return Failure("open", path);
    return Descriptor(fd);
  }

  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }

  int get() const { return fd_; }

 private:
  explicit Descriptor(int fd) : fd_(fd) {}

  int fd_;
};

class PosixFile final : public WritableFile {
 public:
  PosixFile(Descriptor fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  Status Append(ByteView bytes) override {
    while (!bytes.empty()) {
      const ssize_t written = ::write(fd_.get(), bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) return Failure("write", path_);
      if (written > 0) bytes = bytes.subspan(static_cast<size_t>(written));
    }
    return OkStatus();
  }

  Status Sync() override {
    return ::fdatasync(fd_.get()) == 0 ? OkStatus() : Failure("sync", path_);
  }

 private:
  Descriptor fd_;
  std::string path_;
};

// A large buffer asks for huge pages, because faulting in small ones takes longer than reading the
// file from the page cache.
Bytes RoomForFile(size_t size) {
  constexpr size_t kHugePage = size_t{2} << 20;
  Bytes bytes;
  bytes.reserve(size);
  void* start = bytes.data();
  if (size_t room = size;
      size >= 4 * kHugePage && std::align(kHugePage, kHugePage, start, room) != nullptr)
    ::madvise(start, room / kHugePage * kHugePage, MADV_HUGEPAGE);
  bytes.resize(size);
  return bytes;
}

class PosixReader final : public ReadableFile {
 public:
  PosixReader(Descriptor fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  Status ReadAt(uint64_t offset, std::span<uint8_t> bytes) const override {
    for (size_t done = 0; done < bytes.size();) {
      const ssize_t count =
          ::pread(fd_.get(), &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
      if (count < 0 && errno != EINTR) return Failure("read", path_);
      if (count == 0) return Corrupt("{} ends at byte {}", path_, offset + done);
      if (count > 0) done += static_cast<size_t>(count);
    }
    return OkStatus();
  }

 private:
  Descriptor fd_;
  std::string path_;
};

class PosixLock final : public FileLock {
 public:
  explicit PosixLock(Descriptor fd) : fd_(std::move(fd)) {}

 private:
  Descriptor fd_;
};

class Posix final : public FileSystem {
 public:
  Status CreateFolder(const std::string& path) override {
    std::error_code ignored;
    if (std::filesystem::is_directory(path, ignored)) return OkStatus();
    std::filesystem::path folder(path);
    if (!folder.has_filename()) folder = folder.parent_path();
    const std::string parent = folder.has_parent_path() ? folder.parent_path().string() : ".";
    if (parent != path) SB_RETURN_IF_ERROR(CreateFolder(parent));
    if (::mkdir(path.c_str(), 0755) != 0 && !std::filesystem::is_directory(path, ignored)) {
      return Failure("create the folder", path);
    }
    return SyncFolder(parent);
  }

  StatusOr<std::vector<std::string>> ListFolder(const std::string& path) override {
    std::vector<std::string> names;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(path, error), end; !error && entry != end;
         entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    if (error) return Failure("list", path, error.value());
    return names;
  }

  Status SyncFolder(const std::string& path) override {
    SB_ASSIGN_OR_RETURN(const Descriptor fd, Descriptor::Open(path, O_RDONLY | O_DIRECTORY));
    return ::fsync(fd.get()) == 0 ? OkStatus() : Failure("sync", path);
  }

  StatusOr<Bytes> Read(const std::string& path) override {
    SB_ASSIGN_OR_RETURN(Descriptor fd, Descriptor::Open(path, O_RDONLY));
    struct stat info {};
    if (::fstat(fd.get(), &info) != 0) return Failure("read", path);
    Bytes bytes = RoomForFile(static_cast<size_t>(info.st_size));
    SB_RETURN_IF_ERROR(PosixReader(std::move(fd), path).ReadAt(0, bytes));
    return bytes;
  }

  StatusOr<std::unique_ptr<ReadableFile>> Open(const std::string& path) override {
    SB_ASSIGN_OR_RETURN(Descriptor fd, Descriptor::Open(path, O_RDONLY));
    return std::make_unique<PosixReader>(std::move(fd), path);
  }

  StatusOr<std::unique_ptr<WritableFile>> Create(const std::string& path) override {
    SB_ASSIGN_OR_RETURN(Descriptor fd, Descriptor::Open(path, O_WRONLY | O_CREAT | O_TRUNC));
    return std::make_unique<PosixFile>(std::move(fd), path);
  }

  Status TruncateAndSync(const std::string& path, uint64_t size) override {
    SB_ASSIGN_OR_RETURN(const Descriptor fd, Descriptor::Open(path, O_WRONLY));
    if (::ftruncate(fd.get(), static_cast<off_t>(size)) != 0) return Failure("truncate", path);
    return ::fsync(fd.get()) == 0 ? OkStatus() : Failure("sync", path);
  }

  Status Rename(const std::string& from, const std::string& to) override {
    return ::rename(from.c_str(), to.c_str()) == 0 ? OkStatus() : Failure("rename", from);
  }

  Status Link(const std::string& from, const std::string& to) override {
    if (::link(from.c_str(), to.c_str()) == 0) return OkStatus();
    if (errno != EXDEV && errno != EPERM && errno != EOPNOTSUPP) return Failure("link", from);
    SB_ASSIGN_OR_RETURN(const Bytes bytes, Read(from));
    return ReplaceSynced(to, bytes);
  }

  Status Remove(const std::string& path) override {
    return ::unlink(path.c_str()) == 0 ? OkStatus() : Failure("remove", path);
  }

  StatusOr<std::unique_ptr<FileLock>> Lock(const std::string& path) override {
    SB_ASSIGN_OR_RETURN(Descriptor fd, Descriptor::Open(path, O_RDWR | O_CREAT));
    if (::flock(fd.get(), LOCK_EX | LOCK_NB) != 0) {
      if (errno != EWOULDBLOCK) return Failure("lock", path);
      return Error(StatusCode::kFailedPrecondition, "another process holds {}", path);
    }
    return std::make_unique<PosixLock>(std::move(fd));
  }
};

}  // namespace

FileSystem& PosixFileSystem() {
  static Posix file_system;
  return file_system;
}

}  // namespace silverback::storage
