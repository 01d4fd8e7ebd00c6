#include "silverback/storage/log/log_reader.h"

#include "silverback/storage/io/file_names.h"
#include "silverback/storage/logging.h"

namespace silverback::storage {
namespace {

// Returns how many bytes are good; 0 if the newest segment never got its whole header.
StatusOr<size_t> ParseSegment(ByteView file, bool is_newest, std::vector<LogRecord>& records) {
  if (const Status header = CheckFileHeader(file, kLogFormat); !header.ok()) {
    if (is_newest && absl::IsDataLoss(header) && file.size() <= kFileHeaderSize) return 0;
    return header;
  }
  size_t at = kFileHeaderSize;
  while (at < file.size()) {
    const std::optional<Frame> frame = ReadFrame(file.subspan(at));
    if (!frame) {
      if (is_newest && IsTornTail(file.subspan(at))) break;
      return Corrupt("the record at byte {} is damaged, and the log goes on after it", at);
    }
    SB_ASSIGN_OR_RETURN(records.emplace_back(), ParseLogRecord(*frame));
    at += kFrameHeaderSize + frame->payload.size();
  }
  return at;
}

}  // namespace

StatusOr<SegmentSizes> ListLogSegments(FileSystem& fs, const std::string& folder) {
  SB_ASSIGN_OR_RETURN(const auto names, fs.ListFolder(folder));
  SegmentSizes segments;
  for (const std::string& name : names) {
    if (const auto number = ParseNumberedName(name, kLogSuffix)) segments[*number] = 0;
  }
  return segments;
}

StatusOr<SegmentSizes> ReplayLog(
    FileSystem& fs, const std::string& folder, uint64_t first_segment,
    absl::FunctionRef<Status(uint64_t, std::span<const LogRecord>)> apply) {
  SB_ASSIGN_OR_RETURN(SegmentSizes segments, ListLogSegments(fs, folder));
  if (segments.empty()) return segments;
  const uint64_t newest = segments.rbegin()->first;

  for (uint64_t segment = first_segment; segment <= newest; ++segment) {
    const std::string path = NumberedPath(folder, segment, kLogSuffix);
    if (!segments.contains(segment)) return Corrupt("the log segment {} is missing", path);
    SB_ASSIGN_OR_RETURN(const Bytes file, fs.Read(path));
    std::vector<LogRecord> records;
    const StatusOr<size_t> good = ParseSegment(file, segment == newest, records);
    if (!good.ok()) return WithContext(good.status(), path);
    SB_RETURN_IF_ERROR(WithContext(apply(segment, records), path));
    segments[segment] = *good;
    if (segment != newest) continue;

    if (*good < file.size()) {
      Log(Severity::kWarning, "{}: cutting off {} bytes of an interrupted write", path,
          file.size() - *good);
    }
    if (*good == 0) {
      segments.erase(segment);
      SB_RETURN_IF_ERROR(fs.Remove(path));
    } else {
      SB_RETURN_IF_ERROR(fs.TruncateAndSync(path, *good));
    }
  }
  return segments;
}

}  // namespace silverback::storage
