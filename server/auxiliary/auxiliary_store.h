#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <thread>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/server/auxiliary/exemplar_ring.h"
#include "silverback/server/auxiliary/metadata_cache.h"
#include "silverback/server/store_report.h"
#include "silverback/storage/io/file_system.h"
#include "silverback/storage/options.h"

namespace silverback::server {

// Keeps what senders give beside their samples: exemplars, and the metadata of metrics. Both are
// bounded and live in RAM. They are not in the log, so that a write never waits for them; each is
// saved as a whole, in a file at the top of the data folder. Thread-safe.
class AuxiliaryStore {
 public:
  // `fs` and `clock` must outlive the store.
  AuxiliaryStore(const storage::Options& options, uint64_t max_exemplars, storage::FileSystem& fs,
                 const Clock& clock);

  // Reads the files, and keeps what is intact of a damaged one. Requires the folder's lock.
  Status Load();
  // Starts a thread that calls SaveIfDue every second.
  void Start();
  // Saves what has changed, but a file that keeps changing only once a minute. It logs a failure.
  void SaveIfDue();
  // Stops the thread, and saves what has changed.
  Status Close();
  // Saves what has changed, and links the files into the folder of a snapshot.
  Status CopyTo(const std::string& snapshot);

  MetadataCache& metadata() { return metadata_; }
  const ExemplarRing& exemplars() const { return exemplars_; }
  void WriteExemplars(ExemplarBatch& batch);
  // On success the deletion is durable.
  Status DeleteExemplars(const storage::Selector& selector, TimeRange range);

  void AddTo(StoreReport& report) const;

 private:
  enum class Part : uint8_t { kMetadata, kExemplars };
  struct FileState {
    // The version of the contents that the file has. It is unset if the file must be rewritten.
    std::optional<uint64_t> version = 0;
    // Each save by SaveIfDue puts this steady time a minute further ahead.
    int64_t paced_until_ms = kMinTime;
  };

  FileState& StateOf(Part part) ABSL_EXCLUSIVE_LOCKS_REQUIRED(save_mutex_) {
    return files_[static_cast<size_t>(part)];
  }
  uint64_t VersionOf(Part part) const;
  Status SaveIfChanged(Part part) ABSL_EXCLUSIVE_LOCKS_REQUIRED(save_mutex_);

  const storage::Options options_;
  storage::FileSystem& fs_;
  const Clock& clock_;
  MetadataCache metadata_;
  ExemplarRing exemplars_;
  storage::DamageRegistry damage_;

  // It is held while a file is written, and so while the three members above take their locks.
  Mutex save_mutex_;
  std::array<FileState, 2> files_ ABSL_GUARDED_BY(save_mutex_);
  std::jthread saver_;
};

// Verifies the files of an AuxiliaryStore in a data folder or a node's folder, and changes nothing.
StatusOr<storage::DamageList> CheckAuxiliaryFiles(storage::FileSystem& fs,
                                                  const std::string& folder);

}  // namespace silverback::server
