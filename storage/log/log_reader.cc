#include "silverback/storage/log/log_reader.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/storage/io/file_names.h"

namespace silverback::storage {

StatusOr<LogSegment> LogSegment::Parse(ByteView file, std::string path, bool is_newest) {
  LogSegment segment;
  std::vector<DamagedRange> damaged_ranges;
  const auto add = [&](const Frame& frame) {
    SB_ASSIGN_OR_RETURN(const LogRecord record, ParseLogRecord(frame));
    segment.records.push_back(record);
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(WithContext(
      ScanFrames(file, kLogFormat, add,
                 [&](const DamagedRange& damaged) { damaged_ranges.push_back(damaged); }),
      path));
  segment.size = file.size();
  if (is_newest && !damaged_ranges.empty() && damaged_ranges.back().end == file.size() &&
      IsTornTail(file.subspan(damaged_ranges.back().begin))) {
    segment.size = damaged_ranges.back().begin;
    damaged_ranges.pop_back();
  }
  segment.torn_bytes = file.size() - segment.size;
  if (!damaged_ranges.empty()) {
    const bool is_loss = std::ranges::any_of(damaged_ranges, &DamagedRange::is_loss);
    segment.damages.push_back(
        Damage::Of(path, damaged_ranges, is_loss ? std::optional(Loss()) : std::nullopt));
  }
  segment.path = std::move(path);
  segment.is_newest = is_newest;
  return segment;
}

Status LogSegment::Trim(FileSystem& fs) const {
  if (torn_bytes > 0)
    Log(Severity::kWarning, "{}: cutting off {} bytes of an interrupted write", path, torn_bytes);
  return size == 0 ? fs.Remove(path) : fs.TruncateAndSync(path, size);
}

StatusOr<SegmentSizes> ListLogSegments(FileSystem& fs, const std::string& folder) {
  SB_ASSIGN_OR_RETURN(const auto names, fs.ListFolder(folder));
  SegmentSizes segments;
  for (const std::string& name : names) {
    if (const auto number = ParseNumberedName(name, kLogSuffix)) segments[*number] = 0;
  }
  return segments;
}

Status ReadLog(FileSystem& fs, const std::string& folder, uint64_t first_segment,
               absl::FunctionRef<Status(const LogSegment&)> visit) {
  SB_ASSIGN_OR_RETURN(const SegmentSizes segments, ListLogSegments(fs, folder));
  uint64_t expected = first_segment;
  for (const auto& [number, size] : segments) {
    if (number < first_segment) continue;
    const std::string path = NumberedPath(folder, number, kLogSuffix);
    SB_ASSIGN_OR_RETURN(const Bytes file, fs.Read(path));
    SB_ASSIGN_OR_RETURN(LogSegment segment,
                        LogSegment::Parse(file, path, number == segments.rbegin()->first));
    segment.number = number;
    if (number != expected)
      segment.damages.push_back(Damage::Of(NumberedPath(folder, expected, kLogSuffix), {}, Loss()));
    expected = number + 1;
    SB_RETURN_IF_ERROR(visit(segment));
  }
  return OkStatus();
}

}  // namespace silverback::storage
