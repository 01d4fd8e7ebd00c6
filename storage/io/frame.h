// The shape of every file: a header with a magic number and a version, then checksummed frames.
// docs/formats.md gives the bytes.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "silverback/codecs/bytes.h"
#include "silverback/codecs/status.h"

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
  kManifest = 2,
  kSeriesGroup = 3,
  kBlockFileInfo = 4,
  kTimeColumns = 5,
  kBlockPage = 6,
  kLogSeries = 7,
  kLogSamples = 8,
  kLogDeletion = 9,
  kClock = 10,
};

struct Frame {
  FrameKind kind{};
  ByteView payload;
};

Bytes FileHeader(FileFormat format);

// DataLoss if `file` does not start with a whole header of this format; FailedPrecondition if a
// newer release wrote it.
Status CheckFileHeader(ByteView file, FileFormat format);

void PutFrame(Bytes& out, FrameKind kind, ByteView payload);

// The whole, undamaged frame that `bytes` starts with.
std::optional<Frame> ReadFrame(ByteView bytes);

// True if `bytes`, which do not start with a good frame, can be what an interrupted append left:
// no good frame follows.
bool IsTornTail(ByteView bytes);

// Checks the header and calls `visit` with each frame. An error names the frame's offset.
Status ForEachFrame(ByteView file, FileFormat format,
                    absl::FunctionRef<Status(const Frame&)> visit);

// For files that hold one frame.
Bytes SingleFrameFile(FileFormat format, FrameKind kind, ByteView payload);
StatusOr<ByteView> ReadSingleFrame(ByteView file, FileFormat format, FrameKind kind);

Status UnexpectedFrame(const Frame& frame);

}  // namespace silverback::storage
