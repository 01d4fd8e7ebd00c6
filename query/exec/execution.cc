#include "silverback/query/exec/execution.h"

#include <algorithm>
#include <memory>

#include "silverback/base/executor.h"

namespace silverback::query {

StatusOr<std::vector<storage::SeriesRef>> Execution::Select(const storage::Selector& selector,
                                                            TimeRange range,
                                                            storage::Projection projection) {
  const Interrupt check = [this] { return budget_.Check(); };
  std::vector<std::vector<storage::SeriesRef>> by_shard(source().shard_count());
  std::atomic<size_t> count = 0;
  const auto reserve = [this](size_t bytes) { return ReserveMemory(bytes); };
  const storage::SeriesSearch search{.selector = selector,
                                     .range = WidenToResolution(range, resolution_),
                                     .interrupt = check,
                                     .reserve = reserve,
                                     .prefetches = true,
                                     .projection = projection};
  const auto select = [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(storage::SeriesPage page, source().SelectInShard(shard, search));
    count += page.series.size();
    by_shard[shard] = std::move(page.series);
    return OkStatus();
  };
  Executor* const fan_out = source().fan_out();
  const Status status =
      fan_out != nullptr
          ? fan_out->ParallelFor(by_shard.size(), storage::kMaxFanOut, select)
          : ForEach(by_shard.size(), [&](size_t shard, Worker&) { return select(shard); });
  for (const auto& found : by_shard) {
    if (!found.empty()) pages_.push_back(found[0].locator);
  }
  SB_RETURN_IF_ERROR(status);
  for (std::string& text : source().WarningsFor(selector, range)) AddWarning(std::move(text));
  std::vector<storage::SeriesRef> all;
  all.reserve(count);
  for (auto& found : by_shard) std::ranges::move(std::exchange(found, {}), std::back_inserter(all));
  return all;
}

void Execution::ReleaseMemory(Savepoint savepoint) {
  for (; pages_.size() > savepoint.pages; pages_.pop_back()) source().ReleasePage(pages_.back());
  reservation_.ShrinkTo(savepoint.reserved_bytes);
}

void Execution::RollBack(Savepoint savepoint) {
  ReleaseMemory(savepoint);
  budget_.ReturnSurplus();
  budget_.RemoveSamples(budget_.samples() - savepoint.samples);
}

bool Execution::RollBackIfOutOfMemory(Savepoint savepoint, const Status& status) {
  if (!absl::IsResourceExhausted(status) && !absl::IsUnavailable(status)) return false;
  if (!budget_.TakeMemoryExceeded()) return false;
  RollBack(savepoint);
  return true;
}

Status Execution::ForEach(size_t count, absl::FunctionRef<Status(size_t, Worker&)> task) {
  if (count == 0) return budget_.Check();
  // Waking a helper costs about as much as a small query. But a query that has already taken a
  // while may have long tasks too, so it gets its helpers at once.
  constexpr std::chrono::microseconds kTimeAlone(50);
  constexpr std::chrono::milliseconds kLongQuery(1);
  LoopOptions options{.stops_at_error = true};
  if (std::chrono::steady_clock::now() - resources_.start_time <= kLongQuery)
    options.time_alone = kTimeAlone;

  Executor caller_only(0);
  Executor& executor = resources_.helpers != nullptr ? *resources_.helpers : caller_only;
  std::vector<std::unique_ptr<Worker>> workers(executor.WorkerCount(count, options));
  const auto worker_of = [&](size_t thread) -> Worker& {
    if (!workers[thread])
      workers[thread] = std::make_unique<Worker>(source(), budget_, resolution_);
    return *workers[thread];
  };
  Status status = executor.ParallelFor(
      count, options, [&](size_t index, size_t thread) { return task(index, worker_of(thread)); });

  for (const std::unique_ptr<Worker>& worker : workers) {
    if (!worker) continue;
    status.Update(worker->usage.Flush());
    const MutexLock lock(annotations_mutex_);
    annotations_.Add(worker->annotations);
  }
  return status;
}

void Execution::AddWarning(std::string text) {
  const MutexLock lock(annotations_mutex_);
  annotations_.AddWarning(std::move(text));
}

void Execution::AddInfo(std::string text) {
  const MutexLock lock(annotations_mutex_);
  annotations_.AddInfo(std::move(text));
}

Annotations Execution::TakeAnnotations() {
  const MutexLock lock(annotations_mutex_);
  return std::move(annotations_);
}

}  // namespace silverback::query
