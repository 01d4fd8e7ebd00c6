#include "silverback/server/auxiliary/auxiliary_store.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/auxiliary/paged_file.h"
#include "silverback/server/config/limits.h"

namespace silverback::server {
namespace {

constexpr PagedFile kMetadataFile{"METADATA", {"SBmd", 1}, "types, units and help texts"};
constexpr PagedFile kExemplarFile{"EXEMPLARS", {"SBex", 1}, "exemplars"};

Status ReadFiles(storage::FileSystem& fs, const std::string& folder, MetadataCache& metadata,
                 ExemplarList& exemplars, storage::DamageList& found) {
  const auto read_metadata = [&](ByteView page) { return metadata.Merge(page); };
  const auto read_exemplars = [&](ByteView page) { return ReadExemplarPage(page, exemplars); };
  SB_RETURN_IF_ERROR(kMetadataFile.Read(fs, folder, read_metadata, found));
  return kExemplarFile.Read(fs, folder, read_exemplars, found);
}

}  // namespace

AuxiliaryStore::AuxiliaryStore(const storage::Options& options, uint64_t max_exemplars,
                               storage::FileSystem& fs, const Clock& clock)
    : options_(options),
      fs_(fs),
      clock_(clock),
      metadata_(MaxMetadataBytes(options.memory.limit), clock),
      exemplars_(max_exemplars, MaxExemplarBytes(options.memory.limit)),
      damage_(fs, options.data_dir) {}

Status AuxiliaryStore::Load() {
  ExemplarList saved;
  storage::DamageList found;
  SB_RETURN_IF_ERROR(ReadFiles(fs_, options_.data_dir, metadata_, saved, found));
  damage_.Record(found, kMaxTime);
  size_t count = 0;
  for (const SeriesExemplars& series : saved) count += series.exemplars.size();
  exemplars_.Restore(std::move(saved));

  const auto is_damaged = [&](const PagedFile& file) {
    return std::ranges::count(found, file.PathIn(options_.data_dir), &storage::Damage::path) > 0;
  };
  const MutexLock lock(save_mutex_);
  for (const Part part : {Part::kMetadata, Part::kExemplars})
    StateOf(part).version = VersionOf(part);
  if (is_damaged(kMetadataFile)) StateOf(Part::kMetadata).version.reset();
  // Exemplars that a smaller ring has left out must leave the file too, or they would outlast a
  // deletion.
  if (is_damaged(kExemplarFile) || exemplars_.usage().count < count)
    StateOf(Part::kExemplars).version.reset();
  return OkStatus();
}

void AuxiliaryStore::Start() {
  saver_ = RunPeriodically(std::chrono::seconds(1), [this] { SaveIfDue(); });
}

void AuxiliaryStore::SaveIfDue() {
  // A file that has been quiet may be saved this many times in a row.
  constexpr int64_t kBurst = 10;
  const int64_t now = clock_.SteadyMs();
  const MutexLock lock(save_mutex_);
  for (const Part part : {Part::kMetadata, Part::kExemplars}) {
    FileState& file = StateOf(part);
    if (file.version == VersionOf(part) || file.paced_until_ms >= now + kBurst * kMinuteMs)
      continue;
    file.paced_until_ms = std::max(file.paced_until_ms, now) + kMinuteMs;
    if (const Status saved = SaveIfChanged(part); !saved.ok())
      Log(Severity::kWarning, "{}; it will be tried again", MessageOf(saved));
  }
}

Status AuxiliaryStore::Close() {
  saver_ = {};
  const MutexLock lock(save_mutex_);
  Status status = SaveIfChanged(Part::kMetadata);
  status.Update(SaveIfChanged(Part::kExemplars));
  return status;
}

Status AuxiliaryStore::CopyTo(const std::string& snapshot) {
  const MutexLock lock(save_mutex_);
  for (const Part part : {Part::kMetadata, Part::kExemplars})
    SB_RETURN_IF_ERROR(SaveIfChanged(part));
  for (const PagedFile& file : {kMetadataFile, kExemplarFile}) {
    const Status linked = fs_.Link(file.PathIn(options_.data_dir), file.PathIn(snapshot));
    if (!absl::IsNotFound(linked)) SB_RETURN_IF_ERROR(linked);
  }
  return fs_.SyncFolder(snapshot);
}

void AuxiliaryStore::WriteExemplars(ExemplarBatch& batch) {
  if (!batch.runs.empty()) exemplars_.Write(batch, options_.LatestTime(clock_));
}

Status AuxiliaryStore::DeleteExemplars(const storage::Selector& selector, TimeRange range) {
  const MutexLock lock(save_mutex_);
  exemplars_.Delete(selector, range);
  // Even if the ring had none of them, the file may have some that the ring has pushed out since.
  return SaveIfChanged(Part::kExemplars);
}

void AuxiliaryStore::AddTo(StoreReport& report) const {
  const ExemplarRing::Usage usage = exemplars_.usage();
  report.exemplars = usage.count;
  report.exemplar_memory = usage.bytes;
  report.damaged_files += damage_.files_found();
}

uint64_t AuxiliaryStore::VersionOf(Part part) const {
  return part == Part::kMetadata ? metadata_.version() : exemplars_.usage().version;
}

Status AuxiliaryStore::SaveIfChanged(Part part) {
  const uint64_t version = VersionOf(part);
  if (StateOf(part).version == version) return OkStatus();
  const auto write = [&](const PagedFile& file, absl::FunctionRef<bool(Bytes&)> fill) {
    Status status = damage_.Persist();
    if (status.ok()) status = file.Write(fs_, options_.data_dir, fill);
    return WithContext(status, fmt::format("cannot save the {}", file.contents));
  };
  if (part == Part::kMetadata) {
    uint64_t written = 0;
    // An entry that changes meanwhile is written again, but a flood of changes must not keep the
    // save going for ever.
    size_t pages_left = 2 * kMaxMetadataBytes / kAuxiliaryPageBytes;
    SB_RETURN_IF_ERROR(write(kMetadataFile, [&](Bytes& page) {
      return metadata_.PutChanges(written, kAuxiliaryPageBytes, page) && --pages_left > 0;
    }));
  } else {
    const ExemplarList all = exemplars_.All();
    ExemplarCursor cursor;
    SB_RETURN_IF_ERROR(write(kExemplarFile, [&](Bytes& page) {
      return PutExemplarPage(all, cursor, kAuxiliaryPageBytes, page);
    }));
  }
  StateOf(part).version = version;
  return OkStatus();
}

StatusOr<storage::DamageList> CheckAuxiliaryFiles(storage::FileSystem& fs,
                                                  const std::string& folder) {
  const SystemClock clock;
  MetadataCache metadata(kMaxMetadataBytes, clock);
  ExemplarList exemplars;
  storage::DamageList found;
  SB_RETURN_IF_ERROR(ReadFiles(fs, folder, metadata, exemplars, found));
  return found;
}

}  // namespace silverback::server
