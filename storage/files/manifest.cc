#include "silverback/storage/files/manifest.h"

namespace silverback::storage {
namespace {

void PutFileRef(Bytes& out, FileRef file) {
  PutVarint(out, file.number);
  PutVarint(out, file.size);
}

FileRef ReadFileRef(ByteReader& reader) { return {reader.Varint(), reader.Varint()}; }

void PutEntry(Bytes& out, const FileEntry& entry) {
  static const Tombstones kNoTombstones;
  static const Overwrites kNoOverwrites;
  PutFileRef(out, entry.file);
  if (entry.file.number == 0) return;
  PutSignedVarint(out, entry.span.first);
  PutVarint(out, Distance(entry.span.first, entry.span.last));
  PutTombstones(out, entry.tombstones ? *entry.tombstones : kNoTombstones);
  const Overwrites& overwrites = entry.overwrites ? *entry.overwrites : kNoOverwrites;
  PutVarint(out, overwrites.size());
  for (SeriesId previous = 0; const auto& [id, times] : overwrites) {
    PutVarint(out, id - std::exchange(previous, id));
    PutVarint(out, Distance(entry.span.first, times.first));
    PutVarint(out, Distance(times.first, times.last));
  }
}

FileEntry ReadEntry(ByteReader& reader) {
  FileEntry entry{ReadFileRef(reader)};
  if (entry.file.number == 0) return entry;
  entry.span.first = reader.SignedVarint();
  entry.span.last = Advance(entry.span.first, reader.Varint());
  if (Tombstones tombstones = ReadTombstones(reader); !tombstones.empty())
    entry.tombstones = std::make_shared<Tombstones>(std::move(tombstones));
  Overwrites overwrites;
  for (uint64_t count = reader.Varint(), id = 0; count > 0 && reader.ok(); --count) {
    id += reader.Varint();
    const int64_t first = Advance(entry.span.first, reader.Varint());
    overwrites.push_back({id, {first, Advance(first, reader.Varint())}});
  }
  if (!overwrites.empty()) entry.overwrites = std::make_shared<Overwrites>(overwrites);
  return entry;
}

void PutFiles(Bytes& out, const SealedFiles& files) {
  PutVarint(out, files.size());
  for (const SealedFile& file : files) {
    PutEntry(out, file);
    PutVarint(out, file.summary->first_id);
    PutVarint(out, file.summary->last_id);
    PutVarint(out, file.summary->usage.size());
    for (const auto& [codec, usage] : file.summary->usage) {
      out.push_back(static_cast<uint8_t>(codec));
      for (const uint64_t count : {usage.blocks, usage.samples, usage.value_bytes})
        PutVarint(out, count);
    }
    PutVarint(out, file.oldest_by_policy.size());
    for (const int64_t time : file.oldest_by_policy) PutSignedVarint(out, time);
  }
}

std::vector<FileEntry> ReadFiles(ByteReader& reader, bool is_v1) {
  std::vector<FileEntry> files;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    FileEntry& file = files.emplace_back(ReadEntry(reader));
    if (is_v1) continue;
    BlockSummary summary{reader.Varint(), reader.Varint(), {}};
    for (uint64_t used = reader.Varint(); used > 0 && reader.ok(); --used) {
      CodecUsage& usage = summary.usage[codecs::ValueCodecId{reader.Byte()}];
      usage = {reader.Varint(), reader.Varint(), reader.Varint()};
    }
    file.summary = std::make_shared<BlockSummary>(std::move(summary));
    for (uint64_t policies = reader.Varint(); policies > 0 && reader.ok(); --policies)
      file.oldest_by_policy.push_back(reader.SignedVarint());
  }
  return files;
}

void PutSegments(Bytes& out, std::span<const SegmentEntry> segments) {
  PutVarint(out, segments.size());
  for (const SegmentEntry& segment : segments) {
    PutFileRef(out, segment.file);
    for (const uint64_t field : {segment.series, segment.first_id, segment.last_id})
      PutVarint(out, field);
    PutSignedVarint(out, segment.span.first);
    PutSignedVarint(out, segment.span.last);
  }
}

std::vector<SegmentEntry> ReadSegments(ByteReader& reader) {
  std::vector<SegmentEntry> segments;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    segments.push_back({ReadFileRef(reader),
                        reader.Varint(),
                        reader.Varint(),
                        reader.Varint(),
                        {reader.SignedVarint(), reader.SignedVarint()}});
  }
  return segments;
}

}  // namespace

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

Bytes EncodeManifest(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                     const Rollups& rollups) {
  Bytes payload;
  PutVarint(payload, checkpoint.first_log_segment);
  PutVarint(payload, checkpoint.next_series_id);
  PutSegments(payload, checkpoint.series_files);
  PutSignedVarint(payload, checkpoint.sealed_since);
  PutSegments(payload, checkpoint.segments);
  PutEntry(payload, checkpoint.open_file);
  PutFiles(payload, sealed);
  PutVarint(payload, rollups.files.size());
  for (const auto& [step, files] : rollups.files) {
    PutVarint(payload, step);
    PutFiles(payload, files);
  }
  rollups.retention_states->Put(payload);
  if (checkpoint.position != Position()) checkpoint.position.Put(payload);
  return SingleFrameFile(kManifestFormat, FrameKind::kManifest, payload);
}

// The frame's kind tells the version, since the header may be what is damaged.
StatusOr<Manifest> DecodeManifest(ByteView file, bool& has_damaged_copy) {
  const StatusOr<SingleFrame> v2 = ReadSingleFrame(file, kManifestFormat, FrameKind::kManifest);
  const bool is_v1 = !v2.ok();
  SB_ASSIGN_OR_RETURN(const SingleFrame frame,
                      is_v1 ? ReadSingleFrame(file, kManifestFormat, FrameKind::kManifestV1) : v2);
  has_damaged_copy = frame.has_damaged_copy;

  ByteReader reader(frame.payload);
  Manifest manifest;
  CheckpointMark& checkpoint = manifest.checkpoint;
  checkpoint.first_log_segment = reader.Varint();
  checkpoint.next_series_id = reader.Varint();
  if (is_v1) {
    manifest.series_file_v1 = ReadFileRef(reader);
  } else {
    checkpoint.series_files = ReadSegments(reader);
    checkpoint.sealed_since = reader.SignedVarint();
    checkpoint.segments = ReadSegments(reader);
  }
  checkpoint.open_file = ReadEntry(reader);
  manifest.sealed = ReadFiles(reader, is_v1);
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const int64_t step = ReadStep(reader);
    manifest.rollups[step] = ReadFiles(reader, is_v1);
  }
  manifest.retention_states =
      is_v1 ? RetentionStates(ReadStatesById(reader)) : RetentionStates::Read(reader);
  if (!reader.empty()) checkpoint.position = Position::Read(reader);
  if (!reader.finished()) return Corrupt("the manifest is malformed");
  return manifest;
}

}  // namespace silverback::storage
