#pragma once

#include <atomic>
#include <memory>
#include <thread>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/mutex.h"
#include "silverback/storage/activity.h"
#include "silverback/storage/maintenance/memory_governor.h"
#include "silverback/storage/options.h"
#include "silverback/storage/series/series_quota.h"

namespace silverback::storage {

class Database;

// The background jobs of a process, and the limits and counters that its databases share. A single
// server has one database, and a node of a cluster has one for each of its shards. Thread-safe.
class Maintenance {
 public:
  // Takes the limits on memory and series from `options`. It must outlive the databases.
  explicit Maintenance(const Options& options);
  ~Maintenance();

  // The jobs work on the databases that have been added. One that is removed while a job is at work
  // on it lives until the job is done.
  void Add(std::shared_ptr<Database> database);
  void Remove(const Database& database);

  // Starts three threads, which sync the logs, enforce the memory limit and run the compactions
  // that are due. Without them nothing happens unless a caller asks, which is how most tests run.
  void Start();
  bool is_running() const { return is_running_; }

  // While compactions are off, neither the jobs nor Close seal or expire anything. One that has
  // begun is finished. They are on at first.
  void set_compacts(bool compacts) { compacts_ = compacts; }

  // Stops the jobs, and empties every log with a last checkpoint. No write may run beside it or
  // follow it.
  Status Close();

  // Evicts files if memory is short, and loads evicted ones if there is room.
  void EnforceMemoryLimit();
  // Logs and counts a failure, as nobody waits for the result.
  void CompactIfDue(Database& database);

  SeriesQuota& quota() { return quota_; }
  const SeriesQuota& quota() const { return quota_; }
  Activity& activity() { return activity_; }
  const Activity& activity() const { return activity_; }
  MemoryGovernor& governor() { return governor_; }
  // Returns at least 1, so that it can scale the figures of a database that is yet to be added.
  size_t database_count() const { return database_count_; }

  // Runs task(0) to task(count - 1) on at most `threads` threads, and on fewer under a low memory
  // limit. Returns the error of the lowest task that failed; every task runs regardless.
  Status ParallelFor(size_t count, size_t threads, absl::FunctionRef<Status(size_t)> task) {
    return executor_.ParallelFor(count, governor_.CapThreads(threads), task);
  }
  // Runs parallel work whose tasks need little memory.
  Executor& executor() { return executor_; }

 private:
  using Databases = std::vector<std::shared_ptr<Database>>;

  Databases databases() const;

  SeriesQuota quota_;
  Activity activity_;
  MemoryGovernor governor_;
  Executor executor_{CoreCount() - 1};
  std::atomic<bool> is_running_ = false;
  std::atomic<bool> compacts_ = true;
  std::atomic<size_t> database_count_ = 1;

  mutable Mutex mutex_;
  Databases databases_ ABSL_GUARDED_BY(mutex_);

  // The threads come last, so that they stop before the rest is destroyed.
  std::jthread sync_thread_;
  std::jthread memory_thread_;
  std::jthread compaction_thread_;
};

}  // namespace silverback::storage
