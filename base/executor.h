#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/base/status.h"

namespace silverback {

// The number of cores that the process may run on, or its CPU quota if that is lower.
size_t CoreCount();

// Gives a thread, for the rest of its life, a smaller share of a busy core than other threads.
void LowerPriority(int thread_id);

// How Executor::ParallelFor spreads its tasks.
struct LoopOptions {
  // The caller's thread counts as a worker.
  size_t max_workers = SIZE_MAX;
  // The caller works alone until a task ends after this much time. Zero wakes the others at once.
  std::chrono::microseconds time_alone{0};
  // If set, tasks after one that has failed may be skipped.
  bool stops_at_error = false;
};

// A pool of threads for single tasks and for parallel loops. Threads start as they are needed and
// end after a minute without work. The thread that went idle last works next, so a light load stays
// on one thread, whose buffers are in the cache. Thread-safe.
class Executor {
 public:
  using Task = std::function<void()>;
  enum class Priority : uint8_t { kNormal, kLow };

  explicit Executor(size_t max_threads, Priority priority = Priority::kNormal)
      : max_threads_(max_threads), priority_(priority) {}
  // Finishes the tasks that were posted.
  ~Executor();

  // Tasks start in the order of their arrival. Requires max_threads > 0.
  void Post(Task task);

  // Runs task(0) to task(count - 1), and returns the error of the lowest that failed. The caller
  // works too, and never waits for a thread to become free, so loops may nest. No two tasks run at
  // once with the same `worker`, which is below WorkerCount(); the caller's is 0.
  Status ParallelFor(size_t count, const LoopOptions& options,
                     absl::FunctionRef<Status(size_t index, size_t worker)> task);
  // The same for tasks that need no state of their worker's. Every task runs, even after an error.
  Status ParallelFor(size_t count, size_t max_workers, absl::FunctionRef<Status(size_t)> task);
  size_t WorkerCount(size_t count, const LoopOptions& options) const;

  size_t max_threads() const { return max_threads_; }
  Priority priority() const { return priority_; }

 private:
  void Work();
  // Returns false if the thread should end.
  bool AwaitTask(CondVar& wake) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const size_t max_threads_;
  const Priority priority_;

  Mutex mutex_;
  std::deque<Task> tasks_ ABSL_GUARDED_BY(mutex_);
  std::vector<CondVar*> idle_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_ ABSL_GUARDED_BY(mutex_);
  // A thread cannot join itself, so the last to have ended waits here for the next.
  std::jthread ended_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback
