#pragma once

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace silverback {

// Gives a thread, for the rest of its life, a smaller share of a busy core than others.
void GiveWay(int thread_id);

// Runs tasks in the order of their arrival. Threads start as they are needed, and the one that
// rested last works next: a light load stays on one thread, whose buffers are in the cache.
// Thread-safe.
class WorkerPool {
 public:
  using Task = std::function<void()>;

  explicit WorkerPool(size_t max_threads, bool give_way = false)
      : max_threads_(max_threads), give_way_(give_way) {}
  // Finishes the tasks that were posted.
  ~WorkerPool();

  void Post(Task task);
  bool gives_way() const { return give_way_; }
  size_t max_threads() const { return max_threads_; }

 private:
  void Work();

  const size_t max_threads_;
  const bool give_way_;
  std::mutex mutex_;
  std::deque<Task> tasks_;
  std::vector<std::condition_variable*> resting_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace silverback
