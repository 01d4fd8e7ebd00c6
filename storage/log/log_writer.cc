#include "silverback/storage/log/log_writer.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/storage/io/file_names.h"
#include "silverback/storage/log/log_record.h"

namespace silverback::storage {

LogWriter::LogWriter(FileSystem& fs, std::string folder, SegmentSizes segments,
                     uint64_t next_segment)
    : fs_(fs),
      folder_(std::move(folder)),
      segments_(std::move(segments)),
      next_segment_(next_segment),
      failure_("the log is not open") {}

Status LogWriter::Open() {
  const MutexLock sync_lock(sync_mutex_);
  const MutexLock write_lock(write_mutex_);
  SB_RETURN_IF_ERROR(StartSegment());
  const MutexLock lock(mutex_);
  queued_.clear();
  synced_ = written_ = appended_;
  failed_ = false;
  return OkStatus();
}

void LogWriter::Append(ByteView frames) {
  const MutexLock lock(mutex_);
  queued_.insert(queued_.end(), frames.begin(), frames.end());
  appended_ += frames.size();
}

Status LogWriter::Flush() {
  const MutexLock lock(write_mutex_);
  return WriteQueued();
}

Status LogWriter::Sync() {
  const uint64_t wanted = [&] {
    const MutexLock lock(mutex_);
    return appended_;
  }();
  const MutexLock sync_lock(sync_mutex_);
  if (synced_ >= wanted) return status();
  uint64_t written = 0;
  WritableFile* file = nullptr;  // It cannot be replaced while `sync_mutex_` is held.
  {
    const MutexLock write_lock(write_mutex_);
    SB_RETURN_IF_ERROR(WriteQueued());
    written = written_;
    file = file_.get();
  }
  SB_RETURN_IF_ERROR(RecordFailure(file->Sync()));
  synced_ = written;
  return OkStatus();
}

StatusOr<uint64_t> LogWriter::Rotate() {
  // The bulk is synced first, so that writers wait only for the remainder.
  SB_RETURN_IF_ERROR(Sync());
  const MutexLock sync_lock(sync_mutex_);
  const MutexLock write_lock(write_mutex_);
  SB_RETURN_IF_ERROR(WriteQueued());
  if (synced_ < written_) SB_RETURN_IF_ERROR(RecordFailure(file_->Sync()));
  synced_ = written_;
  const uint64_t segment = next_segment();
  SB_RETURN_IF_ERROR(RecordFailure(StartSegment()));
  return segment;
}

Status LogWriter::WriteQueued() {
  SB_RETURN_IF_ERROR(status());
  writing_.clear();
  {
    const MutexLock lock(mutex_);
    writing_.swap(queued_);
    segments_.rbegin()->second += writing_.size();
  }
  if (writing_.empty()) return OkStatus();
  SB_RETURN_IF_ERROR(RecordFailure(file_->Append(writing_)));
  written_ += writing_.size();
  if (writing_.capacity() > kMaxKeptLogBytes) writing_ = Bytes();
  return OkStatus();
}

Status LogWriter::StartSegment() {
  const uint64_t segment = next_segment();
  SB_ASSIGN_OR_RETURN(std::unique_ptr<WritableFile> file,
                      fs_.Create(NumberedPath(folder_, segment, kLogSuffix)));
  SB_RETURN_IF_ERROR(file->Append(FileHeader(kLogFormat)));
  SB_RETURN_IF_ERROR(file->Sync());
  SB_RETURN_IF_ERROR(fs_.SyncFolder(folder_));
  file_ = std::move(file);
  const MutexLock lock(mutex_);
  segments_[next_segment_++] = kFileHeaderSize;
  return OkStatus();
}

Status LogWriter::RecordFailure(const Status& result) {
  if (result.ok()) return result;
  const MutexLock lock(mutex_);
  if (!failed_.exchange(true)) {
    failure_ = fmt::format("the write-ahead log has failed: {}", MessageOf(result));
    Log(Severity::kError, "{}; refusing writes until the disk works again", failure_);
  }
  return absl::UnavailableError(failure_);
}

Status LogWriter::RemoveSegmentsBefore(uint64_t segment) {
  while (true) {
    uint64_t oldest = 0;
    {
      const MutexLock lock(mutex_);
      if (segments_.empty() || segments_.begin()->first >= segment) return OkStatus();
      oldest = segments_.begin()->first;
    }
    const Status removed = fs_.Remove(NumberedPath(folder_, oldest, kLogSuffix));
    if (!removed.ok() && !absl::IsNotFound(removed)) return removed;
    const MutexLock lock(mutex_);
    segments_.erase(oldest);
  }
}

Status LogWriter::status() const {
  if (!failed_) return OkStatus();
  const MutexLock lock(mutex_);
  return absl::UnavailableError(failure_);
}

uint64_t LogWriter::next_segment() const {
  const MutexLock lock(mutex_);
  return next_segment_;
}

uint64_t LogWriter::current_segment_bytes() const {
  const MutexLock lock(mutex_);
  return segments_.empty() ? 0 : segments_.rbegin()->second;
}

uint64_t LogWriter::total_bytes() const {
  const MutexLock lock(mutex_);
  uint64_t total = 0;
  for (const auto& [segment, size] : segments_) total += size;
  return total;
}

bool LogWriter::empty() const {
  const MutexLock lock(mutex_);
  return queued_.empty() && std::ranges::all_of(segments_, [](const auto& segment) {
           return segment.second <= kFileHeaderSize;
         });
}

}  // namespace silverback::storage
