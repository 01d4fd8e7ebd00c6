#include "silverback/storage/recovery/check.h"

#include "silverback/codecs/histogram_block.h"
#include "silverback/storage/data_folder.h"
#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/maintenance/retention_clock.h"
#include "silverback/storage/recovery/sealed_loader.h"
#include "silverback/storage/recovery/shard_recovery.h"
#include "silverback/storage/rollup/file_rewriter.h"
#include "silverback/storage/rollup/mixed_bucket_codec.h"

namespace silverback::storage {
namespace {

Status DecodeAll(const BlockFile& file, int64_t step, uint64_t& count) {
  Status status;
  Samples samples;
  HistogramSamples histograms;
  Buckets buckets;
  MixedBuckets mixed;
  file.ForEachBlock([&](SeriesId, const codecs::Block& block) {
    ++count;
    buckets.clear();
    histograms.Clear();
    mixed.clear();
    if (step != kRawStep) {
      status.Update(codecs::HoldsHistograms(block)
                        ? DecodeBuckets(block, step, {}, kAllAggregates, mixed)
                        : DecodeBuckets(block, step, {}, kAllAggregates, buckets));
    } else if (codecs::HoldsHistograms(block)) {
      status.Update(codecs::DecodeHistogramBlock(block, {}, histograms));
    } else {
      status.Update(codecs::DecodeBlock(block, samples));
    }
  });
  return status;
}

// Lowers `first_segment` to the first that the shard needs.
Status CheckShard(ShardFolder folder, uint64_t& first_segment, CheckReport& report) {
  const StatusOr<Manifest> manifest = folder.ReadManifest(report.damages);
  if (absl::IsDataLoss(manifest.status()) || absl::IsNotFound(manifest.status())) {
    report.damages.push_back({folder.path(), std::string(MessageOf(manifest.status())), Loss()});
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(manifest.status());
  first_segment = std::min(first_segment, manifest->checkpoint.first_log_segment);
  SeriesQuota quota({});
  Shard shard(0);
  SeriesRegistry registry(shard, quota);
  SB_RETURN_IF_ERROR(ShardRecovery(shard, registry, folder, *manifest).LoadSeries(report.damages));
  report.series += registry.series_count();
  const IndexSnapshot index = registry.snapshot();
  for (const auto& file : *index.segments) {
    if (const Status loaded = file->Load().status(); file->integrity() != Integrity::kPartial)
      SB_RETURN_IF_ERROR(loaded);
    if (file->integrity() != Integrity::kIntact) report.damages.push_back(file->DescribeDamage());
    file->Evict();
  }

  const auto check = [&](std::span<const FileEntry> entries, std::string_view suffix,
                         int64_t step) {
    for (const FileEntry& entry : entries) {
      if (entry.file.number == 0) continue;
      SealedFiles older;
      SB_ASSIGN_OR_RETURN(const SealedFile file,
                          SealedLoader(index, folder, report.damages).Load(entry, suffix, older));
      if (const Status decoded = DecodeAll(*file.blocks, step, report.blocks); !decoded.ok()) {
        report.damages.push_back({folder.PathOf(entry.file, suffix),
                                  std::string(MessageOf(decoded)), Loss{entry.span, {}}});
      }
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(check({&manifest->checkpoint.open_file, 1}, kOpenSuffix, kRawStep));
  for (const auto& [step, entries] : manifest->rollups)
    SB_RETURN_IF_ERROR(check(entries, kRollupsSuffix, step));
  return check(manifest->sealed, kBlocksSuffix, kRawStep);
}

}  // namespace

StatusOr<CheckReport> CheckFolder(FileSystem& fs, const std::string& path) {
  CheckReport report;
  SB_ASSIGN_OR_RETURN(const DataFolder folder, DataFolder::Inspect(fs, path, report.damages));
  const SystemClock clock;
  SB_RETURN_IF_ERROR(RetentionClock(fs, path, clock).Load(report.damages));
  DamageRegistry registry(fs, path);
  SB_RETURN_IF_ERROR(registry.Load(report.damages));
  report.earlier_losses = registry.losses();

  uint64_t first_segment = UINT64_MAX;
  for (uint32_t shard = 0; shard < folder.shard_count(); ++shard) {
    SB_RETURN_IF_ERROR(CheckShard(ShardFolder(fs, folder.ShardPath(shard)), first_segment, report));
  }
  SB_RETURN_IF_ERROR(ReadLog(fs, folder.LogPath(), first_segment, [&](const LogSegment& segment) {
    report.damages.insert(report.damages.end(), segment.damages.begin(), segment.damages.end());
    report.log_records += segment.records.size();
    report.torn_log_bytes += segment.torn_bytes;
    return OkStatus();
  }));
  return report;
}

}  // namespace silverback::storage
