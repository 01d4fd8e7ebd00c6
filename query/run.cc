#include "silverback/query/run.h"

#include <algorithm>
#include <condition_variable>
#include <memory>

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

StatusOr<std::vector<storage::SeriesRef>> Run::Select(const storage::Selector& selector,
                                                      TimeRange range) {
  const Interrupt check = [this] { return budget_.Check(); };
  for (std::string& text : database().damage().WarningsFor(selector, range)) Warn(std::move(text));
  std::vector<storage::SeriesRef> all;
  for (uint32_t shard = 0; shard < database().shard_count(); ++shard) {
    SB_ASSIGN_OR_RETURN(auto found, database().SelectInShard(shard, selector, range, check));
    uint64_t bytes = 0;
    for (storage::SeriesRef& series : found) {
      bytes += series.key.size() + 2 * sizeof series;
      all.push_back(std::move(series));
    }
    SB_RETURN_IF_ERROR(Keep(bytes));
  }
  return all;
}

Status Run::ForEach(size_t count, absl::FunctionRef<Status(size_t, Workspace&)> task) {
  const size_t threads = resources_.helpers == nullptr ? 1 : resources_.helpers->max_threads() + 1;
  // Neighbours often share their times, so a thread takes several at once.
  const size_t batch = std::clamp<size_t>(count / (threads * 8), 1, 256);
  std::atomic<size_t> next = 0;

  size_t failed_at = SIZE_MAX;
  Status failure;

  const auto work = [&] {
    Workspace workspace(database(), budget_, resolution_);
    Status status;
    size_t at = 0;
    while (status.ok() && (at = next.fetch_add(batch)) < count) {
      for (const size_t end = std::min(at + batch, count); status.ok() && at < end; ++at) {
        status = task(at, workspace);
      }
    }
    if (status.ok()) status = workspace.meter.Settle();
    const std::lock_guard lock(notes_mutex_);
    notes_.Add(workspace.notes);
    if (status.ok()) return;
    next = count;
    if (at >= failed_at) return;
    failed_at = at;
    failure = std::move(status);
  };

  const auto door = std::make_shared<Door>();
  for (size_t i = 1; i < std::min(threads, count); ++i) {
    resources_.helpers->Post([door, work] { door->Enter(work); });
  }
  work();
  door->Close();
  return failure;
}

void Run::Warn(std::string text) {
  const std::lock_guard lock(notes_mutex_);
  notes_.Warn(std::move(text));
}

void Run::Inform(std::string text) {
  const std::lock_guard lock(notes_mutex_);
  notes_.Inform(std::move(text));
}

}  // namespace silverback::query
