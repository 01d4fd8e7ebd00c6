#include "silverback/storage/read/excerpt.h"

#include <algorithm>

#include "silverback/storage/files/manifest.h"
#include "silverback/storage/rollup/bucket_codec.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

StatusOr<SealedFiles> ReadLayers(ByteReader& reader, FileFormat format) {
  SealedFiles files;
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    SealedFile& file = files.emplace_back();
    const ByteView bytes = reader.Sized();
    SB_ASSIGN_OR_RETURN(file.blocks, BlockFile::Parse({bytes.begin(), bytes.end()}, format));
    file.span = file.blocks->span();
    if (Tombstones tombstones = ReadTombstones(reader); !tombstones.empty())
      file.tombstones = std::make_shared<Tombstones>(std::move(tombstones));
  }
  return files;
}

}  // namespace

Status ExcerptBuilder::Add(const SeriesSnapshot& snapshot, TimeRange range) {
  ++count_;
  if (snapshot.retention_state != nullptr) {
    const Rollups& rollups = *snapshot.rollups;
    retention_states_[count_] = rollups.retention_states->GroupOf(snapshot.id).state;
    if (const auto found = rollups.deleted.find(snapshot.id); found != rollups.deleted.end())
      deleted_[count_] = found->second;
    for (const Tier& tier : snapshot.retention_state->tiers) range = WholeBuckets(range, tier.step);
    for (const auto& [step, files] : rollups.files) {
      SB_RETURN_IF_ERROR(rollup_format_.version == 1
                             ? AddVersion1Buckets(files, snapshot.id, step, range)
                             : AddFiles(files, snapshot.id, range, rollups_[step]));
    }
  }
  if (snapshot.sealed) SB_RETURN_IF_ERROR(AddFiles(*snapshot.sealed, snapshot.id, range, sealed_));
  for (size_t place = 0; const OwnedBlock::Ptr& owned : snapshot.head) {
    if (range.Overlaps(owned->block().times.span))
      SB_RETURN_IF_ERROR(AddBlock(owned->block(), head_[place++]));
  }
  return OkStatus();
}

Status ExcerptBuilder::AddBlock(const codecs::Block& block, Layer& layer) {
  constexpr size_t kEntryBytes = 8;
  size_bytes_ += kEntryBytes + block.size_bytes();
  SB_RETURN_IF_ERROR(reserve_(size_bytes_));
  layer.blocks.Add(count_, block);
  return OkStatus();
}

Status ExcerptBuilder::AddFiles(const SealedFiles& files, SeriesId id, TimeRange range,
                                Layers& layers) {
  for (size_t place = 0; place < files.size(); ++place) {
    Layer* layer = nullptr;
    Status added;
    SB_RETURN_IF_ERROR(files[place].ForEachBlockOf(id, range, [&](const codecs::Block& block) {
      layer = &layers[place];
      added = AddBlock(block, *layer);
      return added.ok();
    }));
    SB_RETURN_IF_ERROR(added);
    const std::span<const TimeRange> deleted = files[place].DeletedFrom(id);
    if (layer != nullptr && !deleted.empty())
      layer->tombstones[count_].assign(deleted.begin(), deleted.end());
  }
  return OkStatus();
}

// Version 1 has neither stale markers nor histograms. The files are merged first, as a bucket that
// holds only a marker may hide one of an earlier file.
Status ExcerptBuilder::AddVersion1Buckets(const SealedFiles& files, SeriesId id, int64_t step,
                                          TimeRange range) {
  Buckets buckets;
  SB_RETURN_IF_ERROR(
      ReadStoredBuckets(files, id, step, WholeBuckets(range, step), kAllAggregates, buckets));
  DropMarkers(buckets);
  if (HasOutlines(buckets)) {
    return Error(
        StatusCode::kFailedPrecondition,
        "a series has rollups of histograms, which release 1 cannot read: run a newer one");
  }
  Bytes encoded;
  for (size_t at = 0; at < buckets.size(); at += kFullBlockBuckets) {
    const auto block =
        std::span(buckets).subspan(at, std::min(buckets.size() - at, kFullBlockBuckets));
    SB_RETURN_IF_ERROR(
        AddBlock(EncodeBuckets(block, step, kAllAggregates, {}, encoded), rollups_[step][0]));
  }
  return OkStatus();
}

void ExcerptBuilder::PutLayers(Bytes& out, const Layers& layers, FileFormat format) {
  PutVarint(out, layers.size());
  for (const auto& [place, layer] : layers) {
    PutSized(out, layer.blocks.Finish(format));
    PutTombstones(out, layer.tombstones);
  }
}

Bytes ExcerptBuilder::Finish() const {
  Bytes out;
  PutVarint(out, count_);
  PutLayers(out, sealed_, kBlockFileFormat);
  PutLayers(out, head_, kBlockFileFormat);
  PutVarint(out, rollups_.size());
  for (const auto& [step, layers] : rollups_) {
    PutVarint(out, step);
    PutLayers(out, layers, rollup_format_);
  }
  PutStatesById(out, retention_states_);
  PutTombstones(out, deleted_);
  return out;
}

StatusOr<Excerpt> Excerpt::Parse(ByteView bytes) {
  ByteReader reader(bytes);
  Excerpt excerpt;
  excerpt.count_ = reader.Varint();
  SB_ASSIGN_OR_RETURN(SealedFiles sealed, ReadLayers(reader, kBlockFileFormat));
  excerpt.sealed_ = std::make_shared<SealedFiles>(std::move(sealed));
  SB_ASSIGN_OR_RETURN(excerpt.head_, ReadLayers(reader, kBlockFileFormat));
  const auto rollups = std::make_shared<Rollups>();
  for (uint64_t count = reader.Varint(); count > 0 && reader.ok(); --count) {
    const int64_t step = ReadStep(reader);
    SB_ASSIGN_OR_RETURN(rollups->files[step], ReadLayers(reader, kRollupFileFormat));
  }
  rollups->retention_states = std::make_shared<RetentionStates>(ReadStatesById(reader));
  rollups->deleted = ReadTombstones(reader);
  excerpt.rollups_ = rollups;
  if (!reader.finished()) return Corrupt("an excerpt of series is malformed");
  return excerpt;
}

SeriesSnapshot Excerpt::SnapshotOf(size_t series) const {
  SeriesSnapshot snapshot{series + 1, sealed_, {}};
  for (const SealedFile& layer : head_) {
    layer.blocks->ForEachBlockOf(snapshot.id, {}, [&](const codecs::Block& block) {
      snapshot.head.push_back(OwnedBlock::CopyOf(block));
    });
  }
  snapshot.retention_state = rollups_->RetentionStateOf(snapshot.id);
  if (snapshot.retention_state != nullptr) snapshot.rollups = rollups_;
  return snapshot;
}

}  // namespace silverback::storage
