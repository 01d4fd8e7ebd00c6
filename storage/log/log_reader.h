#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/storage/io/file_system.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/log_writer.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

struct LogSegment {
  // The records borrow from `file`. Only the newest segment can have a torn tail.
  static StatusOr<LogSegment> Parse(ByteView file, std::string path, bool is_newest);

  // Removes the torn tail, and syncs the rest.
  Status Trim(FileSystem& fs) const;

  uint64_t number = 0;
  std::string path;
  bool is_newest = false;
  std::vector<LogRecord> records;
  // The segment's own damage, and the loss of any segments that are missing just before it.
  DamageList damages;
  // The size without the torn tail. It is 0 if the tear is in the file's header.
  uint64_t size = 0;
  uint64_t torn_bytes = 0;
};

// Visits the segments from `first_segment` on, and changes nothing.
Status ReadLog(FileSystem& fs, const std::string& folder, uint64_t first_segment,
               absl::FunctionRef<Status(const LogSegment&)> visit);

// Lists the segments without reading them, so every size is 0.
StatusOr<SegmentSizes> ListLogSegments(FileSystem& fs, const std::string& folder);

}  // namespace silverback::storage
