#include "silverback/storage/files/manifest.h"

namespace silverback::storage {
namespace {

void PutFileRef(Bytes& out, FileRef file) {
  PutVarint(out, file.number);
  PutVarint(out, file.size);
}

FileRef ReadFileRef(ByteReader& reader) { return {reader.Varint(), reader.Varint()}; }

void PutTombstones(Bytes& out, const Tombstones& tombstones) {
  PutVarint(out, tombstones.size());
  for (const auto& [id, ranges] : tombstones) {
    PutVarint(out, id);
    PutVarint(out, ranges.size());
    for (const TimeRange range : ranges) {
      PutSignedVarint(out, range.first);
      PutSignedVarint(out, range.last);
    }
  }
}

Tombstones ReadTombstones(ByteReader& reader) {
  Tombstones tombstones;
  for (uint64_t series = reader.Varint(); series > 0 && reader.ok(); --series) {
    std::vector<TimeRange>& ranges = tombstones[reader.Varint()];
    for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
      ranges.push_back({reader.SignedVarint(), reader.SignedVarint()});
    }
  }
  return tombstones;
}

}  // namespace

Bytes EncodeManifest(const CheckpointMark& checkpoint, const SealedFiles& sealed) {
  static const Tombstones kNone;
  Bytes payload;
  PutVarint(payload, checkpoint.first_log_segment);
  PutVarint(payload, checkpoint.next_series_id);
  PutFileRef(payload, checkpoint.series_file);
  PutFileRef(payload, checkpoint.open_file);
  PutVarint(payload, sealed.size());
  for (const SealedFile& file : sealed) {
    PutFileRef(payload, {file.number, file.blocks->bytes().size()});
    PutTombstones(payload, file.tombstones ? *file.tombstones : kNone);
  }
  return SingleFrameFile(kManifestFormat, FrameKind::kManifest, payload);
}

StatusOr<Manifest> DecodeManifest(ByteView file) {
  SB_ASSIGN_OR_RETURN(const ByteView payload,
                      ReadSingleFrame(file, kManifestFormat, FrameKind::kManifest));
  ByteReader reader(payload);
  Manifest manifest;
  manifest.checkpoint = {reader.Varint(), reader.Varint(), ReadFileRef(reader),
                         ReadFileRef(reader)};
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    manifest.sealed.push_back({ReadFileRef(reader), ReadTombstones(reader)});
  }
  if (!reader.finished()) return Corrupt("the manifest is malformed");
  return manifest;
}

}  // namespace silverback::storage
