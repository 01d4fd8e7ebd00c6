#include "silverback/base/executor.h"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <memory>
#include <utility>

#include "silverback/base/control_group.h"

namespace silverback {
namespace {

// The state of one ParallelFor. Each worker starts on a contiguous part of the indexes, and then
// helps with the other parts, so that neighbouring tasks mostly run on one thread.
class ParallelLoop {
 public:
  using Body = absl::FunctionRef<Status(size_t, size_t)>;

  ParallelLoop(size_t count, size_t workers, bool stops_at_error, Body body)
      : count_(count),
        stride_(std::clamp<size_t>(count / (workers * 16), 1, 256)),
        stops_at_error_(stops_at_error),
        body_(body),
        next_(workers) {
    for (size_t part = 0; part < workers; ++part) next_[part] = StartOf(part);
  }

  // Runs tasks until none is left, and calls `after_task` after each.
  template <typename AfterTask>
  void Work(size_t worker, const AfterTask& after_task) {
    for (size_t turn = 0; turn < next_.size(); ++turn) {
      const size_t part = (worker + turn) % next_.size();
      const size_t part_end = StartOf(part + 1);
      for (size_t at = 0; (at = next_[part].fetch_add(stride_)) < part_end && !Skips(at);) {
        for (const size_t end = std::min(at + stride_, part_end); at < end && !Skips(at); ++at) {
          if (Status status = body_(at, worker); !status.ok()) Fail(at, std::move(status));
          after_task();
        }
      }
    }
  }

  // Work for a thread of the pool, whose turn may come only after the loop is over.
  void Help(size_t worker) {
    {
      const MutexLock lock(mutex_);
      if (is_finished_) return;
      ++helpers_;
    }
    Work(worker, [] {});
    const MutexLock lock(mutex_);
    if (--helpers_ == 0) helpers_done_.NotifyOne();
  }

  // Waits for the helpers that have begun, and not for those still queued behind other work.
  Status Finish() {
    const MutexLock lock(mutex_);
    is_finished_ = true;
    while (helpers_ > 0) helpers_done_.Wait(mutex_);
    return failure_;
  }

 private:
  size_t StartOf(size_t part) const { return part * count_ / next_.size(); }
  bool Skips(size_t index) const { return stops_at_error_ && index >= failed_at_; }

  void Fail(size_t index, Status status) {
    const MutexLock lock(mutex_);
    if (index >= failed_at_) return;
    failed_at_ = index;
    failure_ = std::move(status);
  }

  const size_t count_;
  const size_t stride_;  // How many tasks a worker claims at a time.
  const bool stops_at_error_;
  const Body body_;
  std::vector<std::atomic<size_t>> next_;  // The first unclaimed task of each part.
  std::atomic<size_t> failed_at_ = SIZE_MAX;

  Mutex mutex_;
  CondVar helpers_done_;
  size_t helpers_ ABSL_GUARDED_BY(mutex_) = 0;
  bool is_finished_ ABSL_GUARDED_BY(mutex_) = false;
  Status failure_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

size_t CoreCount() {
  static const uint64_t kQuota = ControlGroupCores();
  cpu_set_t allowed;
  const size_t cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                           ? static_cast<size_t>(CPU_COUNT(&allowed))
                           : std::max(1U, std::thread::hardware_concurrency());
  return std::min<uint64_t>(cores, kQuota);
}

void LowerPriority(int thread_id) {
  constexpr int kNiceness = 10;
  // On Linux the priority is a thread's own, and that of the process is its first thread's.
  ::setpriority(PRIO_PROCESS, thread_id, ::getpriority(PRIO_PROCESS, ::getpid()) + kNiceness);
}

Executor::~Executor() {
  std::vector<std::jthread> joined;  // After the lock is released.
  const MutexLock lock(mutex_);
  stopping_ = true;
  for (CondVar* wake : idle_) wake->NotifyOne();
  joined.swap(threads_);
  joined.push_back(std::move(ended_));
}

void Executor::Post(Task task) {
  const MutexLock lock(mutex_);
  tasks_.push_back(std::move(task));
  if (!idle_.empty()) {
    idle_.back()->NotifyOne();
    idle_.pop_back();
  } else if (threads_.size() < max_threads_ && !stopping_) {
    threads_.emplace_back([this] { Work(); });
  }
}

void Executor::Work() {
  if (priority_ == Priority::kLow) LowerPriority(::gettid());
  CondVar wake;
  std::jthread joined;  // After the lock is released.
  const MutexLock lock(mutex_);
  while (AwaitTask(wake)) {
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    mutex_.unlock();
    std::exchange(task, nullptr)();
    mutex_.lock();
  }
  if (stopping_) return;
  const auto self = std::ranges::find(threads_, std::this_thread::get_id(), &std::jthread::get_id);
  joined = std::exchange(ended_, std::move(*self));
  threads_.erase(self);
}

bool Executor::AwaitTask(CondVar& wake) {
  constexpr std::chrono::minutes kIdleTimeout(1);
  for (bool waits = true; waits && tasks_.empty() && !stopping_;) {
    idle_.push_back(&wake);
    waits = wake.WaitUntil(mutex_, std::chrono::steady_clock::now() + kIdleTimeout);
    std::erase(idle_, &wake);
  }
  return !tasks_.empty();
}

size_t Executor::WorkerCount(size_t count, const LoopOptions& options) const {
  return std::max<size_t>(std::min({count, options.max_workers, max_threads_ + 1}), 1);
}

Status Executor::ParallelFor(size_t count, const LoopOptions& options,
                             absl::FunctionRef<Status(size_t, size_t)> task) {
  const size_t workers = WorkerCount(count, options);
  const auto loop = std::make_shared<ParallelLoop>(count, workers, options.stops_at_error, task);
  bool may_wake = workers > 1;
  const auto wake_helpers = [&] {
    may_wake = false;
    for (size_t worker = 1; worker < workers; ++worker)
      Post([loop, worker] { loop->Help(worker); });
  };
  if (may_wake && options.time_alone.count() == 0) wake_helpers();
  const auto wake_at = std::chrono::steady_clock::now() + options.time_alone;
  size_t left = count;
  loop->Work(0, [&] {
    if (may_wake && --left > 1 && std::chrono::steady_clock::now() > wake_at) wake_helpers();
  });
  return loop->Finish();
}

Status Executor::ParallelFor(size_t count, size_t max_workers,
                             absl::FunctionRef<Status(size_t)> task) {
  return ParallelFor(count, LoopOptions{.max_workers = max_workers},
                     [&](size_t index, size_t /*worker*/) { return task(index); });
}

}  // namespace silverback
