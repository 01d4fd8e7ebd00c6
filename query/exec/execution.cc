#include "silverback/query/exec/execution.h"

#include <algorithm>
#include <memory>

#include "silverback/base/executor.h"

namespace silverback::query {

StatusOr<std::vector<storage::SeriesRef>> Execution::Select(const storage::Selector& selector,
                                                            TimeRange range) {
  const Interrupt check = [this] { return budget_.Check(); };
  std::vector<std::vector<storage::SeriesRef>> by_shard(source().shard_count());
  std::atomic<size_t> count = 0;
  const auto select = [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(by_shard[shard], source().SelectInShard(shard, selector, range, check));
    count += by_shard[shard].size();
    uint64_t bytes = 0;
    for (const storage::SeriesRef& series : by_shard[shard])
      bytes += series.key.size() + 2 * sizeof series;
    return Keep(bytes);
  };
  Executor* const fan_out = source().fan_out();
  SB_RETURN_IF_ERROR(
      fan_out != nullptr
          ? fan_out->ParallelFor(by_shard.size(), storage::kMaxFanOut, select)
          : ForEach(by_shard.size(), [&](size_t shard, Workspace&) { return select(shard); }));
  for (std::string& text : source().WarningsFor(selector, range)) Warn(std::move(text));
  std::vector<storage::SeriesRef> all;
  all.reserve(count);
  for (auto& found : by_shard) std::ranges::move(found, std::back_inserter(all));
  return all;
}

Status Execution::ForEach(size_t count, absl::FunctionRef<Status(size_t, Workspace&)> task) {
  // Waking a helper costs about as much as a small query. But a query that has already taken a
  // while may have long tasks too, so it gets its helpers at once.
  constexpr std::chrono::microseconds kTimeAlone(50);
  constexpr std::chrono::milliseconds kLongQuery(1);
  LoopOptions options{.stops_at_error = true};
  if (std::chrono::steady_clock::now() - resources_.asked <= kLongQuery)
    options.time_alone = kTimeAlone;

  Executor caller_only(0);
  Executor& executor = resources_.helpers != nullptr ? *resources_.helpers : caller_only;
  std::vector<std::unique_ptr<Workspace>> workspaces(executor.WorkerCount(count, options));
  const auto workspace_of = [&](size_t worker) -> Workspace& {
    if (!workspaces[worker])
      workspaces[worker] = std::make_unique<Workspace>(source(), budget_, resolution_);
    return *workspaces[worker];
  };
  // The caller has one even if there is no task, so that the budget is always checked.
  workspace_of(0);
  Status status = executor.ParallelFor(count, options, [&](size_t index, size_t worker) {
    return task(index, workspace_of(worker));
  });

  for (const std::unique_ptr<Workspace>& workspace : workspaces) {
    if (!workspace) continue;
    status.Update(workspace->meter.Settle());
    const std::lock_guard lock(notes_mutex_);
    notes_.Add(workspace->notes);
  }
  return status;
}

void Execution::Warn(std::string text) {
  const std::lock_guard lock(notes_mutex_);
  notes_.Warn(std::move(text));
}

void Execution::Inform(std::string text) {
  const std::lock_guard lock(notes_mutex_);
  notes_.Inform(std::move(text));
}

}  // namespace silverback::query
