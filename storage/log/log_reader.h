#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <span>
#include <string>

#include "silverback/storage/io/file_system.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/log_writer.h"

namespace silverback::storage {

// Reads the log from `first_segment` on, and gives `apply` each segment's number and records.
//
// What an interrupted write left at the very end is cut off, and the rest is synced, once all of
// the log has been read. Any other damage is an error, and leaves the files as they were. Returns
// the segments that are left; those before `first_segment` have size 0.
StatusOr<SegmentSizes> ReplayLog(
    FileSystem& fs, const std::string& folder, uint64_t first_segment,
    absl::FunctionRef<Status(uint64_t, std::span<const LogRecord>)> apply);

StatusOr<SegmentSizes> ListLogSegments(FileSystem& fs, const std::string& folder);

}  // namespace silverback::storage
