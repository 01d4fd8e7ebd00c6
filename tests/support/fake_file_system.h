#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>

#include "silverback/base/mutex.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::test {

// A file system in memory that can fail, and lose what was not synced.
class FakeFileSystem final : public storage::FileSystem {
 public:
  // Lets `count` more changes succeed, and fails every one after them.
  void FailAfter(int count) {
    const MutexLock lock(mutex_);
    changes_left_ = count;
    fails_once_ = false;
    failed_ = false;
  }
  // Lets `count` more changes succeed, and fails only the next one.
  void FailOnceAfter(int count) {
    FailAfter(count);
    const MutexLock lock(mutex_);
    fails_once_ = true;
  }
  // Acts as a full disk: appends fail, and everything else works.
  void RefuseWrites(bool refuses) {
    const MutexLock lock(mutex_);
    is_full_ = refuses;
  }
  // Acts as a bad sector: a ReadAt that covers this byte fails.
  void MakeUnreadable(const std::string& path, uint64_t offset) {
    const MutexLock lock(mutex_);
    bad_bytes_[path] = offset;
  }
  void Heal() { FailAfter(-1); }
  bool failed() const {
    const MutexLock lock(mutex_);
    return failed_;
  }

  // `hook` gets the path before each creation, renaming, removal or sync of a folder, and may use
  // the file system. No other thread may use the file system during this call.
  void SetHook(std::function<void(const std::string& path)> hook) { hook_ = std::move(hook); }

  // Returns how many bytes were read from each file since the last call.
  std::map<std::string, uint64_t> TakeBytesRead() {
    const MutexLock lock(mutex_);
    return std::exchange(bytes_read_, {});
  }

  // Keeps only the names that were synced, and the first half of each file's unsynced bytes.
  void LosePower() {
    Heal();
    const MutexLock lock(mutex_);
    names_ = durable_names_;
    for (auto& [path, file] : names_) {
      file->bytes.resize((file->bytes.size() + file->synced) / 2);
      file->synced = file->bytes.size();
    }
  }

  std::map<std::string, Bytes> Contents() {
    const MutexLock lock(mutex_);
    std::map<std::string, Bytes> contents;
    for (const auto& [path, file] : names_) contents[path] = file->bytes;
    return contents;
  }
  void Restore(const std::map<std::string, Bytes>& contents) {
    const MutexLock lock(mutex_);
    names_.clear();
    for (const auto& [path, bytes] : contents)
      names_[path] = std::make_shared<File>(File{bytes, bytes.size()});
    durable_names_ = names_;
  }
  Bytes& BytesOf(const std::string& path) {
    const MutexLock lock(mutex_);
    return names_.at(path)->bytes;
  }

  Status CreateFolder(const std::string& path) override {
    const MutexLock lock(mutex_);
    return AttemptChange(path);
  }

  StatusOr<std::vector<std::string>> ListFolder(const std::string& path) override {
    const MutexLock lock(mutex_);
    std::vector<std::string> names;
    for (const auto& [name, file] : names_) {
      if (FolderOf(name) == path) names.push_back(name.substr(path.size() + 1));
    }
    return names;
  }

  Status SyncFolder(const std::string& path) override {
    if (hook_) hook_(path);
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(path));
    std::erase_if(durable_names_, [&](const auto& entry) { return FolderOf(entry.first) == path; });
    for (const auto& entry : names_) {
      if (FolderOf(entry.first) == path) durable_names_.insert(entry);
    }
    return OkStatus();
  }

  StatusOr<Bytes> Read(const std::string& path) override {
    const MutexLock lock(mutex_);
    if (!names_.contains(path)) return Missing(path);
    bytes_read_[path] += names_[path]->bytes.size();
    return names_[path]->bytes;
  }

  StatusOr<std::unique_ptr<storage::ReadableFile>> Open(const std::string& path) override {
    const MutexLock lock(mutex_);
    if (!names_.contains(path)) return Missing(path);
    return std::make_unique<Reader>(*this, path, names_[path]);
  }

  Status Link(const std::string& from, const std::string& to) override {
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(to));
    if (!names_.contains(from)) return Missing(from);
    return names_.emplace(to, names_[from]).second ? OkStatus() : absl::AlreadyExistsError(to);
  }

  StatusOr<std::unique_ptr<storage::WritableFile>> Create(const std::string& path) override {
    if (hook_) hook_(path);
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(path));
    return std::make_unique<Writer>(*this, names_[path] = std::make_shared<File>());
  }

  Status TruncateAndSync(const std::string& path, uint64_t size) override {
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(path));
    names_.at(path)->bytes.resize(size);
    names_.at(path)->synced = size;
    return OkStatus();
  }

  Status Rename(const std::string& from, const std::string& to) override {
    if (hook_) hook_(from);
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(from));
    names_[to] = names_.at(from);
    names_.erase(from);
    return OkStatus();
  }

  Status Remove(const std::string& path) override {
    if (hook_) hook_(path);
    const MutexLock lock(mutex_);
    SB_RETURN_IF_ERROR(AttemptChange(path));
    return names_.erase(path) == 1 ? OkStatus() : Missing(path);
  }

  StatusOr<std::unique_ptr<storage::FileLock>> Lock(const std::string& /*path*/) override {
    return std::make_unique<storage::FileLock>();
  }

 private:
  struct File {
    Bytes bytes;
    size_t synced = 0;
    bool is_spoiled = false;  // A sync of the file has failed.
  };

  class Reader final : public storage::ReadableFile {
   public:
    Reader(FakeFileSystem& fs, std::string path, std::shared_ptr<const File> file)
        : fs_(fs), path_(std::move(path)), file_(std::move(file)) {}

    Status ReadAt(uint64_t offset, std::span<uint8_t> bytes) const override {
      if (offset + bytes.size() > file_->bytes.size()) return Corrupt("the file ends early");
      std::copy_n(file_->bytes.data() + offset, bytes.size(), bytes.data());
      const MutexLock lock(fs_.mutex_);
      if (const auto bad = fs_.bad_bytes_.find(path_); bad != fs_.bad_bytes_.end() &&
                                                       bad->second >= offset &&
                                                       bad->second < offset + bytes.size())
        return Error(StatusCode::kUnavailable, "cannot read {}", path_);
      fs_.bytes_read_[path_] += bytes.size();
      return OkStatus();
    }

   private:
    FakeFileSystem& fs_;
    std::string path_;
    std::shared_ptr<const File> file_;
  };

  class Writer final : public storage::WritableFile {
   public:
    Writer(FakeFileSystem& fs, std::shared_ptr<File> file) : fs_(fs), file_(std::move(file)) {}

    Status Append(ByteView bytes) override {
      const MutexLock lock(fs_.mutex_);
      if (fs_.is_full_) return Error(StatusCode::kUnavailable, "the disk is full");
      Status status = fs_.AttemptChange("a file");
      PutBytes(file_->bytes, status.ok() ? bytes : bytes.first(bytes.size() / 3));
      return status;
    }

    Status Sync() override {
      const MutexLock lock(fs_.mutex_);
      // As on Linux, a sync after a failed one succeeds, though the bytes never reach the disk.
      Status status = fs_.AttemptChange("a file");
      file_->is_spoiled |= !status.ok();
      if (!file_->is_spoiled) file_->synced = file_->bytes.size();
      return status;
    }

   private:
    FakeFileSystem& fs_;
    std::shared_ptr<File> file_;
  };

  static std::string FolderOf(const std::string& path) { return path.substr(0, path.rfind('/')); }
  static Status Missing(const std::string& path) {
    return Error(StatusCode::kNotFound, "no file {}", path);
  }

  Status AttemptChange(const std::string& path) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (changes_left_ > 0) {
      --changes_left_;
    } else if (changes_left_ == 0) {
      failed_ = true;
      if (fails_once_) changes_left_ = -1;
      return Error(StatusCode::kUnavailable, "injected fault on {}", path);
    }
    return OkStatus();
  }

  std::function<void(const std::string&)> hook_;
  mutable Mutex mutex_;
  std::map<std::string, uint64_t> bytes_read_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, std::shared_ptr<File>> names_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, std::shared_ptr<File>> durable_names_ ABSL_GUARDED_BY(mutex_);
  std::map<std::string, uint64_t> bad_bytes_ ABSL_GUARDED_BY(mutex_);
  int changes_left_ ABSL_GUARDED_BY(mutex_) = -1;
  bool is_full_ ABSL_GUARDED_BY(mutex_) = false;
  bool fails_once_ ABSL_GUARDED_BY(mutex_) = false;
  bool failed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace silverback::test
