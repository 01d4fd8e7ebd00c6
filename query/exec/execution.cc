#include "silverback/query/exec/execution.h"

#include <algorithm>
#include <condition_variable>
#include <memory>

#include "silverback/base/parallel.h"

namespace silverback::query {
namespace {

// Lets helpers into some work until its owner has finished. The owner then waits only for those
// that are in, and not for those still queued behind other queries.
class Door {
 public:
  void Enter(absl::FunctionRef<void()> work) {
    std::unique_lock lock(mutex_);
    if (closed_) return;
    ++inside_;
    lock.unlock();
    work();
    lock.lock();
    if (--inside_ == 0) emptied_.notify_one();
  }

  void Close() {
    std::unique_lock lock(mutex_);
    closed_ = true;
    emptied_.wait(lock, [&] { return inside_ == 0; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable emptied_;
  size_t inside_ = 0;
  bool closed_ = false;
};

}  // namespace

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
  SB_RETURN_IF_ERROR(
      source().concurrent_asks() > 1
          ? ParallelFor(by_shard.size(), source().concurrent_asks(), select)
          : ForEach(by_shard.size(), [&](size_t shard, Workspace&) { return select(shard); }));
  for (std::string& text : source().WarningsFor(selector, range)) Warn(std::move(text));
  std::vector<storage::SeriesRef> all;
  all.reserve(count);
  for (auto& found : by_shard) std::ranges::move(found, std::back_inserter(all));
  return all;
}

// Each thread starts on a part of its own, and then helps with the others. So they are mostly in
// different shards, and neighbours, which often share their times, go to one thread.
Status Execution::ForEach(size_t count, absl::FunctionRef<Status(size_t, Workspace&)> task) {
  // Waking a helper costs about as much as a small query.
  constexpr std::chrono::microseconds kTimeAlone(50);
  const size_t threads = std::clamp<size_t>(
      count, 1, resources_.helpers == nullptr ? 1 : resources_.helpers->max_threads() + 1);
  const size_t batch = std::clamp<size_t>(count / (threads * 16), 1, 256);
  std::vector<std::atomic<size_t>> next(threads);
  for (size_t part = 0; part < threads; ++part) next[part] = part * count / threads;
  std::atomic<size_t> failed_at = SIZE_MAX;
  Status failure;

  const auto work = [&](size_t first_part, absl::FunctionRef<void(size_t)> note_progress) {
    Workspace workspace(source(), budget_, resolution_);
    const auto settle = [&](size_t at, Status status) {
      if (status.ok()) return;
      const std::lock_guard lock(notes_mutex_);
      if (at >= failed_at) return;
      failed_at = at;
      failure = std::move(status);
    };
    for (size_t turn = 0, done = 0; turn < threads; ++turn) {
      const size_t part = (first_part + turn) % threads;
      const size_t part_end = (part + 1) * count / threads;
      for (size_t at = 0;
           (at = next[part].fetch_add(batch)) < std::min<size_t>(part_end, failed_at);) {
        for (const size_t end = std::min(at + batch, part_end); at < end && at < failed_at; ++at) {
          settle(at, task(at, workspace));
          note_progress(++done);
        }
      }
    }
    settle(count, workspace.meter.Settle());
    const std::lock_guard lock(notes_mutex_);
    notes_.Add(workspace.notes);
  };

  std::shared_ptr<Door> door;
  const auto call_helpers = [&] {
    door = std::make_shared<Door>();
    for (size_t part = 1; part < threads; ++part) {
      resources_.helpers->Post(
          [door, part, &work] { door->Enter([&] { work(part, [](size_t) {}); }); });
    }
  };
  // A query that has taken a while may have long tasks too.
  constexpr std::chrono::milliseconds kLongQuery(1);
  const Budget::Instant began = std::chrono::steady_clock::now();
  if (threads > 1 && began - resources_.asked > kLongQuery) call_helpers();
  work(0, [&](size_t done) {
    if (!door && threads > 1 && done + 1 < count &&
        std::chrono::steady_clock::now() - began > kTimeAlone)
      call_helpers();
  });
  if (door) door->Close();
  return failure;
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
