// One query while it runs: its budget, its threads, and what it has to tell.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "silverback/query/budget.h"
#include "silverback/query/window_functions.h"
#include "silverback/storage/database.h"
#include "silverback/storage/worker_pool.h"

namespace silverback::query {

// What a server gives a query.
struct Resources {
  const storage::Database& database;
  Limits limits = {};
  // Threads that join the caller's while they are free. May be null.
  storage::WorkerPool* helpers = nullptr;
  // The timeout counts from here.
  Budget::Instant asked = std::chrono::steady_clock::now();
};

// One thread's buffers.
class Workspace {
 public:
  Workspace(const storage::Database& database, Budget& budget)
      : meter(budget), scanner(database, meter), bounds_lease_(budget) {}

  Status Apply(WindowFunction function, const Trace& trace, const Windows& windows,
               ConstRow parameter, Row out);

  Meter meter;
  SeriesScanner scanner;

 private:
  // Kept for the next trace with the same times.
  std::vector<IndexRange> bounds_;
  Windows bounds_windows_;
  uint64_t bounds_version_ = 0;
  Lease bounds_lease_;
};

// What a result should be read with. Warnings say that it may be wrong or rough.
struct Notes {
  std::set<std::string> warnings;
  std::set<std::string> infos;
};

class Run {
 public:
  Run(const Resources& resources, Interrupt interrupt)
      : resources_(resources),
        budget_(resources.limits, std::move(interrupt), resources.asked),
        lasting_(budget_) {}

  const storage::Database& database() const { return resources_.database; }
  Budget& budget() { return budget_; }
  // For memory that is held to the end of the query.
  Status Keep(uint64_t bytes) { return lasting_.Add(bytes); }
  Status KeepKey(std::string_view key) { return Keep(key.size() + 2 * sizeof(std::string)); }

  // In an order that keeps series together that were written together.
  StatusOr<std::vector<storage::SeriesRef>> Select(const storage::Selector& selector,
                                                   TimeRange range);

  // Runs task(0) to task(count - 1) on the threads that are free, and gives the error of the lowest
  // that failed. A task must not call it.
  Status ForEach(size_t count, absl::FunctionRef<Status(size_t, Workspace&)> task);

  // Thread-safe.
  void Warn(std::string text) { Note(notes_.warnings, std::move(text)); }
  void Inform(std::string text) { Note(notes_.infos, std::move(text)); }
  Notes TakeNotes() { return std::move(notes_); }

 private:
  void Note(std::set<std::string>& notes, std::string text);

  const Resources resources_;
  Budget budget_;
  Lease lasting_;
  std::mutex notes_mutex_;
  Notes notes_;
};

}  // namespace silverback::query
