#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::storage {

// The size of each segment, by its number.
using SegmentSizes = std::map<uint64_t, uint64_t>;

// Appends to the write-ahead log, which all shards share so that a batch costs one system call.
// Threads that flush or sync at the same time share that call. Thread-safe.
//
// After any I/O error the log has failed: what it holds cannot be trusted, and every call returns
// the error. Once a checkpoint has put everything into other files, Open starts it afresh.
class LogWriter {
 public:
  // `segments` are the ones on disk. The log counts as failed until Open succeeds.
  LogWriter(FileSystem& fs, std::string folder, SegmentSizes segments, uint64_t next_segment);

  // Starts the segment next_segment(), and clears a failure.
  Status Open();

  // Queues whole frames, in memory. Their order in the log is the order of the calls.
  void Append(ByteView frames);
  // Makes everything appended so far survive the death of the process.
  Status Flush();
  // Makes everything appended so far survive a power loss.
  Status Sync();
  // Syncs the current segment and starts the next, whose number it returns.
  StatusOr<uint64_t> Rotate();

  Status RemoveSegmentsBefore(uint64_t segment);

  Status status() const;
  uint64_t next_segment() const;
  uint64_t current_segment_bytes() const;
  uint64_t total_bytes() const;
  // Whether the log has no record, on disk or queued.
  bool empty() const;

 private:
  Status WriteQueued() ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_);
  Status StartSegment() ABSL_EXCLUSIVE_LOCKS_REQUIRED(sync_mutex_, write_mutex_);
  // Returns OK if `result` is. Otherwise marks the log as failed, and returns its first error.
  Status RecordFailure(const Status& result);

  FileSystem& fs_;
  const std::string folder_;

  // Lock order: sync_mutex_, write_mutex_, mutex_. Appending goes on during a write, and writing
  // during a sync.
  Mutex sync_mutex_;
  // `synced_`, `written_` and `appended_` count bytes since this object was made.
  uint64_t synced_ ABSL_GUARDED_BY(sync_mutex_) = 0;

  Mutex write_mutex_ ABSL_ACQUIRED_AFTER(sync_mutex_);
  // It is replaced only under `sync_mutex_` too, so Sync may use the file outside `write_mutex_`.
  std::unique_ptr<WritableFile> file_ ABSL_GUARDED_BY(write_mutex_);
  Bytes writing_ ABSL_GUARDED_BY(write_mutex_);
  uint64_t written_ ABSL_GUARDED_BY(write_mutex_) = 0;

  mutable Mutex mutex_ ABSL_ACQUIRED_AFTER(write_mutex_);
  Bytes queued_ ABSL_GUARDED_BY(mutex_);
  uint64_t appended_ ABSL_GUARDED_BY(mutex_) = 0;
  SegmentSizes segments_ ABSL_GUARDED_BY(mutex_);
  uint64_t next_segment_ ABSL_GUARDED_BY(mutex_);
  std::string failure_ ABSL_GUARDED_BY(mutex_);
  std::atomic<bool> failed_ = true;
};

}  // namespace silverback::storage
