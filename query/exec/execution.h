// An Execution holds the state of one running query: its budget, its threads and its annotations.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/executor.h"
#include "silverback/base/mutex.h"
#include "silverback/query/exec/budget.h"
#include "silverback/query/exec/worker.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

// What a server gives a query.
struct Resources {
  const storage::SeriesSource& source;
  Limits limits = {};
  // Its idle threads help the caller's thread. It may be null.
  Executor* helpers = nullptr;
  // The timeout counts from here.
  Budget::Instant start_time = std::chrono::steady_clock::now();
  // The budget of the whole request, which also covers the reply. If it is null, the query makes
  // its own from `limits`.
  Budget* budget = nullptr;
};

class Execution {
 public:
  Execution(const Resources& resources, Interrupt interrupt, Resolution resolution = std::nullopt)
      : resources_(resources),
        resolution_(resolution),
        budget_(resources.budget != nullptr
                    ? *resources.budget
                    : own_budget_.emplace(resources.limits, std::move(interrupt),
                                          resources.start_time)),
        reservation_(budget_) {}

  const storage::SeriesSource& source() const { return resources_.source; }
  Budget& budget() { return budget_; }
  // These two reserve memory that is held until the query ends, or until ReleaseMemory.
  Status ReserveMemory(uint64_t bytes) { return reservation_.Add(bytes); }
  Status ReserveKey(std::string_view key) {
    return ReserveMemory(key.size() + 2 * sizeof(std::string));
  }

  // What the query had spent at some moment. No task may be running when one is made or used.
  struct Savepoint {
    uint64_t reserved_bytes;
    uint64_t samples;
    size_t pages;
  };
  Savepoint MakeSavepoint() const {
    return {reservation_.bytes(), budget_.samples(), pages_.size()};
  }
  // Releases the memory that was reserved after the savepoint. The series that were selected since
  // then can no longer be fetched.
  void ReleaseMemory(Savepoint savepoint);
  // Takes back the memory and the samples that the query spent after the savepoint. Other queries
  // can have that memory at once.
  void RollBack(Savepoint savepoint);
  // Rolls back and returns true if `status` says that the query was refused memory, whether by its
  // own limit or because others hold the rest. The caller may then try again with less.
  bool RollBackIfOutOfMemory(Savepoint savepoint, const Status& status);

  // Returns the matching series shard by shard, so series that were written together stay together.
  StatusOr<std::vector<storage::SeriesRef>> Select(const storage::Selector& selector,
                                                   TimeRange range,
                                                   storage::Projection projection = {});

  // Runs task(0) to task(count - 1) on the threads that are free, and returns the error of the
  // lowest index that failed. A task must not call ForEach.
  Status ForEach(size_t count, absl::FunctionRef<Status(size_t, Worker&)> task);

  // Thread-safe.
  void AddWarning(std::string text);
  void AddInfo(std::string text);
  Annotations TakeAnnotations();

 private:
  const Resources resources_;
  const Resolution resolution_;
  std::optional<Budget> own_budget_;
  Budget& budget_;
  MemoryReservation reservation_;
  // This has one series of each page that Select got from the source.
  std::vector<storage::SeriesLocator> pages_;
  Mutex annotations_mutex_;
  Annotations annotations_ ABSL_GUARDED_BY(annotations_mutex_);
};

}  // namespace silverback::query
