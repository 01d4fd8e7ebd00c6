// The shape of every file: a header with a magic number and a version, then checksummed frames.
// docs/formats.md gives the bytes.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::storage {

inline constexpr size_t kFileHeaderSize = 12;
inline constexpr size_t kFrameHeaderSize = 12;

struct FileFormat {
  std::string_view magic;  // Four bytes.
  uint32_t version;
};

// These are on disk: never change or reuse one.
enum class FrameKind : uint8_t {
  kFolder = 1,
  kManifestV1 = 2,
  kSeriesGroup = 3,
  kBlockFileInfo = 4,
  kSharedColumns = 5,
  kBlockPage = 6,
  kLogSeries = 7,
  kLogSamples = 8,
  kLogDeletion = 9,
  kClock = 10,
  kLoss = 11,
  kLogPosition = 12,
  kCluster = 13,
  kManifest = 14,
  kLogCompressedSeries = 15,
  kSegmentFilter = 16,
  kSegmentLabels = 17,
  kSegmentSeries = 18,
  kLogMixedSamples = 19,
  kPage = 20,
};

struct Frame {
  FrameKind kind{};
  ByteView payload;
};

Bytes FileHeader(FileFormat format);

// Returns DataLoss if `file` does not start with a whole header of this format, and
// FailedPrecondition if a newer release wrote it.
Status CheckFileHeader(ByteView file, FileFormat format);

// Checks the header of a file without reading the rest, and that the file has `size` bytes or more.
Status CheckEnds(const ReadableFile& file, uint64_t size, FileFormat format);

void PutFrame(Bytes& out, FrameKind kind, ByteView payload);

// Returns the frame that `bytes` starts with, if it is whole and undamaged.
std::optional<Frame> ReadFrame(ByteView bytes);

// True if the bad bytes that end a file can be what an interrupted append left: a frame that is cut
// short, or zeros in place of its end.
bool IsTornTail(ByteView bytes);

// Checks the header and calls `visit` with each frame. An error names the frame's offset.
Status ForEachFrame(ByteView file, FileFormat format,
                    absl::FunctionRef<Status(const Frame&)> visit);

// Bytes of a file that are not as they were written.
struct DamagedRange {
  size_t begin = 0;
  size_t end = 0;
  bool is_loss = true;  // If false, the bytes were corrected or have an intact copy.
  std::optional<FrameKind> kind = std::nullopt;
};

// Like ForEachFrame, but it goes on after damage, and after a frame for which `visit` gives
// DataLoss.
Status ScanFrames(ByteView file, FileFormat format, absl::FunctionRef<Status(const Frame&)> visit,
                  absl::FunctionRef<void(const DamagedRange&)> report);

// Makes a doubled file: the header, all the frames, and then all of them again. This is for files
// that much else depends on.
Bytes DoubledFile(FileFormat format, ByteView frames);
enum class Integrity : uint8_t { kIntact, kRecovered, kPartial };
// Visits each frame of a doubled file once, from whichever copy is intact. `size` is the size that
// the file was written with. kRecovered means that there was damage, but no frame is lost.
StatusOr<Integrity> ForEachDoubledFrame(ByteView file, size_t size, FileFormat format,
                                        absl::FunctionRef<Status(const Frame&)> visit);

// The content of a doubled file that holds one frame.
struct SingleFrame {
  ByteView payload;
  bool has_damaged_copy = false;
};
Bytes SingleFrameFile(FileFormat format, FrameKind kind, ByteView payload);
StatusOr<SingleFrame> ReadSingleFrame(ByteView file, FileFormat format, FrameKind kind);

Status UnexpectedFrame(const Frame& frame);

}  // namespace silverback::storage
