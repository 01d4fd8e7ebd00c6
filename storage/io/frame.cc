#include "silverback/storage/io/frame.h"

#include "silverback/storage/hash.h"

namespace silverback::storage {
namespace {

uint32_t Checksum(ByteView bytes) { return static_cast<uint32_t>(StableHash(bytes)); }

// The length and kind have a check of their own, so that a damaged length cannot pass for a file
// that was cut short.
uint64_t FramePrefix(uint32_t length, FrameKind kind) {
  uint8_t bytes[8] = {};
  Store(bytes, length);
  bytes[4] = static_cast<uint8_t>(kind);
  return Load<uint64_t>(bytes) | (uint64_t{Checksum({bytes, 5})} << 40);
}

// The payload length that an undamaged frame header gives.
std::optional<size_t> ReadFrameLength(ByteView bytes) {
  if (bytes.size() < kFrameHeaderSize) return std::nullopt;
  const auto length = Load<uint32_t>(bytes.data());
  if (Load<uint64_t>(bytes.data()) != FramePrefix(length, FrameKind{bytes[4]})) return std::nullopt;
  return length;
}

}  // namespace

Bytes FileHeader(FileFormat format) {
  Bytes header;
  PutBytes(header, AsBytes(format.magic));
  PutFixed(header, format.version);
  PutFixed(header, Checksum(header));
  return header;
}

Status CheckFileHeader(ByteView file, FileFormat format) {
  if (file.size() < kFileHeaderSize || AsText(file.first(4)) != format.magic) {
    return Corrupt("the file does not start with '{}' and a version", format.magic);
  }
  if (Load<uint32_t>(&file[8]) != Checksum(file.first(8))) {
    return Corrupt("the file's header fails its checksum (it gives format version {})",
                   Load<uint32_t>(&file[4]));
  }
  if (const auto version = Load<uint32_t>(&file[4]); version > format.version) {
    return Error(StatusCode::kFailedPrecondition,
                 "the file has format version {}, and this release reads up to {}: run a newer one",
                 version, format.version);
  }
  return OkStatus();
}

void PutFrame(Bytes& out, FrameKind kind, ByteView payload) {
  uint8_t header[kFrameHeaderSize];
  Store(header, FramePrefix(static_cast<uint32_t>(payload.size()), kind));
  Store(header + 8, Checksum(payload));
  PutBytes(out, header);
  PutBytes(out, payload);
}

std::optional<Frame> ReadFrame(ByteView bytes) {
  const std::optional<size_t> length = ReadFrameLength(bytes);
  if (!length || *length > bytes.size() - kFrameHeaderSize) return std::nullopt;
  const ByteView payload = bytes.subspan(kFrameHeaderSize, *length);
  if (Load<uint32_t>(&bytes[8]) != Checksum(payload)) return std::nullopt;
  return Frame{FrameKind{bytes[4]}, payload};
}

bool IsTornTail(ByteView bytes) {
  // A payload holds what clients sent, which may look like a frame, so it is not searched.
  const std::optional<size_t> length = ReadFrameLength(bytes);
  for (size_t at = length ? kFrameHeaderSize + *length : 1; at < bytes.size(); ++at) {
    if (ReadFrame(bytes.subspan(at))) return false;
  }
  return true;
}

Status ForEachFrame(ByteView file, FileFormat format,
                    absl::FunctionRef<Status(const Frame&)> visit) {
  SB_RETURN_IF_ERROR(CheckFileHeader(file, format));
  for (size_t at = kFileHeaderSize; at < file.size();) {
    const std::optional<Frame> frame = ReadFrame(file.subspan(at));
    if (!frame) return Corrupt("the frame at byte {} is cut short or fails its checksum", at);
    if (const Status status = visit(*frame); !status.ok()) {
      return WithContext(status, fmt::format("frame at byte {}", at));
    }
    at += kFrameHeaderSize + frame->payload.size();
  }
  return OkStatus();
}

Bytes SingleFrameFile(FileFormat format, FrameKind kind, ByteView payload) {
  Bytes file = FileHeader(format);
  PutFrame(file, kind, payload);
  return file;
}

StatusOr<ByteView> ReadSingleFrame(ByteView file, FileFormat format, FrameKind kind) {
  std::optional<ByteView> payload;
  SB_RETURN_IF_ERROR(ForEachFrame(file, format, [&](const Frame& frame) {
    if (frame.kind != kind || payload) return UnexpectedFrame(frame);
    payload = frame.payload;
    return OkStatus();
  }));
  if (!payload) return Corrupt("the file ends after its header");
  return *payload;
}

Status UnexpectedFrame(const Frame& frame) {
  return Corrupt("a frame of kind {} does not belong here", static_cast<int>(frame.kind));
}

}  // namespace silverback::storage
