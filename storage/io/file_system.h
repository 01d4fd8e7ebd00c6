// Everything that storage asks of the operating system, so that tests can inject faults.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::storage {

// One thread may Sync while another Appends.
class WritableFile {
 public:
  virtual ~WritableFile() = default;

  // On success the bytes survive the death of the process. On failure any prefix may be written.
  virtual Status Append(ByteView bytes) = 0;

  // On success what was appended before the call survives a power loss. After a failure it may be
  // lost, even if a later Sync succeeds.
  virtual Status Sync() = 0;
};

// An open file stays readable after its name is removed. Thread-safe.
class ReadableFile {
 public:
  virtual ~ReadableFile() = default;

  // Fills all of `bytes`, or returns DataLoss if the file ends before that.
  virtual Status ReadAt(uint64_t offset, std::span<uint8_t> bytes) const = 0;
};

// The lock is held until this object is destroyed, or the process dies.
class FileLock {
 public:
  virtual ~FileLock() = default;
};

// Thread-safe. A missing path is NotFound. A name that was created, renamed or removed survives a
// power loss only after SyncFolder on its folder.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  // Creates the missing parents too, and syncs the names that it adds.
  virtual Status CreateFolder(const std::string& path) = 0;
  virtual StatusOr<std::vector<std::string>> ListFolder(const std::string& path) = 0;
  virtual Status SyncFolder(const std::string& path) = 0;

  virtual StatusOr<Bytes> Read(const std::string& path) = 0;
  virtual StatusOr<std::unique_ptr<ReadableFile>> Open(const std::string& path) = 0;
  // Replaces any file of that name with an empty one.
  virtual StatusOr<std::unique_ptr<WritableFile>> Create(const std::string& path) = 0;
  // Cuts the file to `size` bytes and syncs it.
  virtual Status TruncateAndSync(const std::string& path, uint64_t size) = 0;
  // Replaces `to` atomically.
  virtual Status Rename(const std::string& from, const std::string& to) = 0;
  // Makes a hard link, or a synced copy where links are impossible. Returns AlreadyExists if `to`
  // is taken.
  virtual Status Link(const std::string& from, const std::string& to) = 0;
  virtual Status Remove(const std::string& path) = 0;

  // Returns FailedPrecondition if someone else holds the lock.
  virtual StatusOr<std::unique_ptr<FileLock>> Lock(const std::string& path) = 0;

  // Creates, fills and syncs a file. Its name is durable only after SyncFolder.
  Status WriteSynced(const std::string& path, ByteView bytes) {
    SB_ASSIGN_OR_RETURN(const std::unique_ptr<WritableFile> file, Create(path));
    SB_RETURN_IF_ERROR(file->Append(bytes));
    return file->Sync();
  }

  // Like WriteSynced, but atomic: a crash leaves either the old file or the whole new one.
  Status ReplaceSynced(const std::string& path, ByteView bytes) {
    SB_RETURN_IF_ERROR(WriteSynced(path + ".new", bytes));
    return Rename(path + ".new", path);
  }
};

FileSystem& PosixFileSystem();

}  // namespace silverback::storage
