#include "silverback/storage/io/frame.h"

#include <algorithm>
#include "silverback/base/hash.h"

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

// Returns the payload length, if the frame's header is undamaged.
std::optional<size_t> ReadFrameLength(ByteView bytes) {
  if (bytes.size() < kFrameHeaderSize) return std::nullopt;
  const auto length = Load<uint32_t>(bytes.data());
  if (Load<uint64_t>(bytes.data()) != FramePrefix(length, FrameKind{bytes[4]})) return std::nullopt;
  return length;
}

ByteView From(ByteView bytes, size_t offset) {
  return bytes.subspan(std::min(offset, bytes.size()));
}

size_t SizeOf(const Frame& frame) { return kFrameHeaderSize + frame.payload.size(); }

// Tries to correct one flipped bit in the frame's header. A guess must pass the payload's checksum
// too, so this weakens no check. It avoids a search for the next frame through the payload, which
// holds what clients sent and may look like a frame.
std::optional<Frame> ReadWithOneBitCorrected(ByteView bytes) {
  for (int bit = 0; bit < 64 && bytes.size() >= kFrameHeaderSize; ++bit) {
    const uint64_t prefix = Load<uint64_t>(bytes.data()) ^ (uint64_t{1} << bit);
    const auto length = static_cast<uint32_t>(prefix);
    const auto kind = static_cast<FrameKind>(static_cast<uint8_t>(prefix >> 32));
    if (prefix != FramePrefix(length, kind) || length > bytes.size() - kFrameHeaderSize) continue;
    const ByteView payload = bytes.subspan(kFrameHeaderSize, length);
    if (Load<uint32_t>(&bytes[8]) == Checksum(payload)) return Frame{kind, payload};
  }
  return std::nullopt;
}

// Whether a good copy of the damaged frame is next to it.
bool HasIntactCopy(ByteView file, size_t begin, size_t size) {
  const ByteView damaged = file.subspan(begin, size);
  return std::ranges::any_of(std::array{begin - size, begin + size}, [&](size_t at) {
    const std::optional<Frame> copy = ReadFrame(From(file, at));
    return copy && SizeOf(*copy) == size &&
           (std::ranges::equal(file.subspan(at, kFrameHeaderSize),
                               damaged.first(kFrameHeaderSize)) ||
            std::ranges::equal(copy->payload, damaged.subspan(kFrameHeaderSize)));
  });
}

// Returns the range from the bad frame at `begin` to the start of the next frame.
DamagedRange DamagedRangeAt(ByteView file, size_t begin) {
  if (const std::optional<size_t> length = ReadFrameLength(file.subspan(begin))) {
    const size_t size = kFrameHeaderSize + *length;
    if (size > file.size() - begin) return {begin, file.size()};
    // Zeros after it belong to the same interrupted write.
    const bool is_last = std::ranges::all_of(file.subspan(begin + size), std::logical_not());
    if (!is_last || begin + size == file.size())
      return {begin, begin + size, !HasIntactCopy(file, begin, size), FrameKind{file[begin + 4]}};
    return {begin, file.size()};
  }
  size_t end = begin + 1;
  while (end < file.size() && !ReadFrame(file.subspan(end))) ++end;
  return {begin, end};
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

Status CheckEnds(const ReadableFile& file, uint64_t size, FileFormat format) {
  std::array<uint8_t, kFileHeaderSize> bytes;
  SB_RETURN_IF_ERROR(file.ReadAt(0, bytes));
  SB_RETURN_IF_ERROR(CheckFileHeader(bytes, format));
  return file.ReadAt(std::max(size, bytes.size()) - bytes.size(), bytes);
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
  if (bytes.size() < kFrameHeaderSize) return true;
  const std::optional<size_t> length = ReadFrameLength(bytes);
  return (length && *length > bytes.size() - kFrameHeaderSize) ||
         std::ranges::all_of(bytes.last(kFrameHeaderSize), std::logical_not());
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

Status ScanFrames(ByteView file, FileFormat format, absl::FunctionRef<Status(const Frame&)> visit,
                  absl::FunctionRef<void(const DamagedRange&)> report) {
  if (const Status header = CheckFileHeader(file, format); !header.ok()) {
    if (!absl::IsDataLoss(header)) return header;
    report({0, std::min(file.size(), kFileHeaderSize), file.size() < kFileHeaderSize});
  }
  for (size_t at = kFileHeaderSize; at < file.size();) {
    std::optional<Frame> frame = ReadFrame(file.subspan(at));
    if (!frame) {
      frame = ReadWithOneBitCorrected(file.subspan(at));
      const DamagedRange damaged =
          frame ? DamagedRange{at, at + kFrameHeaderSize, false} : DamagedRangeAt(file, at);
      report(damaged);
      if (!frame) {
        at = damaged.end;
        continue;
      }
    }
    if (const Status status = visit(*frame); !status.ok()) {
      if (!absl::IsDataLoss(status)) return status;
      report({at, at + SizeOf(*frame)});
    }
    at += SizeOf(*frame);
  }
  return OkStatus();
}

Bytes DoubledFile(FileFormat format, ByteView frames) {
  Bytes file = FileHeader(format);
  PutBytes(file, frames);
  PutBytes(file, frames);
  return file;
}

StatusOr<Integrity> ForEachDoubledFrame(ByteView file, size_t size, FileFormat format,
                                        absl::FunctionRef<Status(const Frame&)> visit) {
  const Status header = CheckFileHeader(file, format);
  if (!absl::IsDataLoss(header)) SB_RETURN_IF_ERROR(header);
  const size_t half = (std::max(size, kFileHeaderSize) - kFileHeaderSize) / 2;
  Integrity result = header.ok() && file.size() == kFileHeaderSize + 2 * half
                         ? Integrity::kIntact
                         : Integrity::kRecovered;
  for (size_t at = kFileHeaderSize; at < kFileHeaderSize + half;) {
    if (at >= file.size()) return Integrity::kPartial;
    const std::optional<Frame> first = ReadFrame(From(file, at));
    const std::optional<Frame> second = ReadFrame(From(file, at + half));
    if (!first && !second) {
      result = Integrity::kPartial;
      ++at;
      continue;
    }
    if (!first || !second) result = std::max(result, Integrity::kRecovered);
    SB_RETURN_IF_ERROR(visit(first ? *first : *second));
    at += SizeOf(first ? *first : *second);
  }
  return result;
}

Bytes SingleFrameFile(FileFormat format, FrameKind kind, ByteView payload) {
  Bytes frame;
  PutFrame(frame, kind, payload);
  return DoubledFile(format, frame);
}

StatusOr<SingleFrame> ReadSingleFrame(ByteView file, FileFormat format, FrameKind kind) {
  std::optional<ByteView> payload;
  const auto take = [&](const Frame& frame) {
    if (!payload) payload = frame.payload;
    return frame.kind == kind ? OkStatus() : UnexpectedFrame(frame);
  };
  SB_ASSIGN_OR_RETURN(const Integrity state, ForEachDoubledFrame(file, file.size(), format, take));
  if (!payload) return Corrupt("both copies of its content are damaged");
  return SingleFrame{*payload, state != Integrity::kIntact};
}

Status UnexpectedFrame(const Frame& frame) {
  return Corrupt("a frame of kind {} does not belong here", static_cast<int>(frame.kind));
}

}  // namespace silverback::storage
