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
  for (const SealedFile& file : files) PutEntry(out, file);
}

std::vector<FileEntry> ReadFiles(ByteReader& reader) {
  std::vector<FileEntry> files;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count)
    files.push_back(ReadEntry(reader));
  return files;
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

void PutRetentionStates(Bytes& out, const RetentionStates& states) {
  absl::flat_hash_map<const RetentionState*, std::vector<SeriesId>> by_address;
  for (const auto& [id, state] : states) by_address[state.get()].push_back(id);
  std::map<std::vector<SeriesId>, const RetentionState*> in_order;
  for (auto& [state, ids] : by_address) {
    std::ranges::sort(ids);
    in_order.emplace(std::move(ids), state);
  }
  PutVarint(out, in_order.size());
  for (const auto& [ids, state] : in_order) {
    PutSignedVarint(out, state->raw_floor);
    PutSignedVarint(out, state->lossy_floor);
    PutFixed(out, state->error_amount);
    PutFixed(out, state->error_share);
    PutVarint(out, state->tiers.size());
    for (const Tier& tier : state->tiers) {
      PutVarint(out, tier.step);
      PutSignedVarint(out, tier.floor);
      out.push_back(tier.aggregates);
    }
    PutVarint(out, ids.size());
    for (SeriesId previous = 0; const SeriesId id : ids)
      PutVarint(out, id - std::exchange(previous, id));
  }
}

int64_t ReadStep(ByteReader& reader) {
  const auto step = static_cast<int64_t>(reader.Varint());
  if (!IsTierStep(step)) reader.Fail();
  return step;
}

RetentionStates ReadRetentionStates(ByteReader& reader) {
  RetentionStates states;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const auto state = std::make_shared<RetentionState>(RetentionState{reader.SignedVarint(),
                                                                       reader.SignedVarint(),
                                                                       reader.Fixed<double>(),
                                                                       reader.Fixed<double>(),
                                                                       {}});
    for (uint64_t tiers = reader.Varint(); tiers > 0 && reader.ok(); --tiers) {
      state->tiers.push_back({ReadStep(reader), reader.SignedVarint(), reader.Byte()});
    }
    for (uint64_t series = reader.Varint(), id = 0; series > 0 && reader.ok(); --series)
      states[id += reader.Varint()] = state;
  }
  return states;
}

Bytes EncodeManifest(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                     const Rollups& rollups) {
  Bytes payload;
  PutVarint(payload, checkpoint.first_log_segment);
  PutVarint(payload, checkpoint.next_series_id);
  PutFileRef(payload, checkpoint.series_file);
  PutEntry(payload, checkpoint.open_file);
  PutFiles(payload, sealed);
  PutVarint(payload, rollups.files.size());
  for (const auto& [step, files] : rollups.files) {
    PutVarint(payload, step);
    PutFiles(payload, files);
  }
  PutRetentionStates(payload, *rollups.retention_states);
  if (checkpoint.position != Position()) checkpoint.position.Put(payload);
  return SingleFrameFile(kManifestFormat, FrameKind::kManifest, payload);
}

StatusOr<Manifest> DecodeManifest(ByteView payload) {
  ByteReader reader(payload);
  Manifest manifest;
  manifest.checkpoint = {reader.Varint(), reader.Varint(), ReadFileRef(reader), ReadEntry(reader)};
  manifest.sealed = ReadFiles(reader);
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const int64_t step = ReadStep(reader);
    manifest.rollups[step] = ReadFiles(reader);
  }
  manifest.retention_states = ReadRetentionStates(reader);
  if (!reader.empty()) manifest.checkpoint.position = Position::Read(reader);
  if (!reader.finished()) return Corrupt("the manifest is malformed");
  return manifest;
}

}  // namespace silverback::storage
