#include "silverback/base/worker_pool.h"

#include <sys/resource.h>
#include <unistd.h>

#include <utility>

namespace silverback {

void GiveWay(int thread_id) {
  constexpr int kNiceness = 10;
  // On Linux the priority is a thread's own, and that of the process is its first thread's.
  ::setpriority(PRIO_PROCESS, thread_id, ::getpriority(PRIO_PROCESS, ::getpid()) + kNiceness);
}

WorkerPool::~WorkerPool() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    for (std::condition_variable* wake : resting_) wake->notify_one();
  }
  for (std::thread& thread : threads_) thread.join();
}

void WorkerPool::Post(Task task) {
  const std::lock_guard lock(mutex_);
  tasks_.push_back(std::move(task));
  if (!resting_.empty()) {
    resting_.back()->notify_one();
    resting_.pop_back();
  } else if (threads_.size() < max_threads_ && !stopping_) {
    threads_.emplace_back([this] { Work(); });
  }
}

void WorkerPool::Work() {
  if (give_way_) GiveWay(::gettid());
  std::condition_variable wake;
  std::unique_lock lock(mutex_);
  while (!tasks_.empty() || !stopping_) {
    if (tasks_.empty()) {
      resting_.push_back(&wake);
      wake.wait(lock);
      std::erase(resting_, &wake);
      continue;
    }
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    std::exchange(task, nullptr)();
    lock.lock();
  }
}

}  // namespace silverback
