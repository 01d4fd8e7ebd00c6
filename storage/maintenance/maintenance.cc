#include "silverback/storage/maintenance/maintenance.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/storage/database.h"

namespace silverback::storage {

Maintenance::Maintenance(const Options& options)
    : quota_(options), governor_(options.memory, quota_) {}

Maintenance::~Maintenance() = default;

void Maintenance::Add(std::shared_ptr<Database> database) {
  const MutexLock lock(mutex_);
  databases_.push_back(std::move(database));
  database_count_ = databases_.size();
}

void Maintenance::Remove(const Database& database) {
  std::shared_ptr<Database> removed;  // It may be destroyed, which must wait for the unlock.
  const MutexLock lock(mutex_);
  const auto found = std::ranges::find_if(
      databases_, [&](const std::shared_ptr<Database>& held) { return held.get() == &database; });
  if (found == databases_.end()) return;
  removed = std::move(*found);
  databases_.erase(found);
  database_count_ = std::max<size_t>(databases_.size(), 1);
}

Maintenance::Databases Maintenance::databases() const {
  const MutexLock lock(mutex_);
  return databases_;
}

void Maintenance::Start() {
  sync_thread_ = RunPeriodically(std::chrono::seconds(1), [this] {
    // A log reports its own failure, once.
    for (const auto& database : databases()) database->SyncLog().IgnoreError();
  });
  memory_thread_ = RunPeriodically(std::chrono::milliseconds(50), [this] { EnforceMemoryLimit(); });
  compaction_thread_ = RunPeriodically(std::chrono::milliseconds(100), [this] {
    for (const auto& database : databases()) {
      if (compacts_) CompactIfDue(*database);
    }
  });
  is_running_ = true;
}

Status Maintenance::Close() {
  is_running_ = false;
  sync_thread_ = {};
  compaction_thread_ = {};
  // The memory thread goes on, as the last checkpoints add sealed blocks.
  const Databases open = compacts_ ? databases() : Databases();
  Status status = ParallelFor(open.size(), CoreCount(), [&](size_t i) { return open[i]->Close(); });
  memory_thread_ = {};
  return status;
}

void Maintenance::EnforceMemoryLimit() {
  const Databases open = databases();
  std::vector<ShardStore*> stores;
  for (const auto& database : open) database->ListStores(stores);
  if (open.empty()) return;
  governor_.EnforceLimit(stores);
  governor_.LoadEvicted(stores);
}

void Maintenance::CompactIfDue(Database& database) {
  if (const Status status = database.CompactIfDue(); !status.ok()) {
    ++activity_.maintenance_failures;
    Log(Severity::kError, "sealing or merging failed, and will be tried again: {}",
        MessageOf(status));
  }
}

}  // namespace silverback::storage
