// A thread that serves connections, and does their quick work itself: handing a request to another
// thread and back can cost more than answering it. Should such work turn out slow, a new thread
// takes the loop over, so that no other connection waits for more than about 20 ms.
#pragma once

#include <unistd.h>

#include <utility>  // Asio 1.81 needs it, and does not include it.

#include <atomic>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <future>
#include <thread>

#include "silverback/base/executor.h"

namespace silverback::server {

class EventLoop {
 public:
  EventLoop() : driver_([this] { Drive(); }), watchdog_([this] { Watch(); }) {}

  boost::asio::io_context& context() { return context_; }

  // Runs `task` on the loop's own thread if it is likely to be quick, and otherwise on `pool`. Call
  // this on the loop. The task must not assume that it runs there.
  void Run(Executor& pool, Executor::Task task, bool is_likely_quick) {
    if (!is_likely_quick || inline_task_ || has_straggler_) return pool.Post(std::move(task));
    inline_task_ = std::move(task);
    is_low_priority_ = pool.priority() == Executor::Priority::kLow;
  }

  // Lets the loop end once it has no work. Call this before destroying it.
  void Release() { keep_running_.reset(); }
  const std::future<void>& finished() const { return finished_; }

 private:
  static constexpr std::chrono::milliseconds kTick{10};

  void Drive() {
    driver_id_ = ::gettid();
    while (context_.run_one() > 0) {
      if (!inline_task_) continue;
      const Executor::Task task = std::exchange(inline_task_, nullptr);
      uint32_t turn = ++turn_;
      turn_.notify_one();
      task();
      if (!turn_.compare_exchange_strong(turn, turn + 1)) {
        has_straggler_ = false;
        return;
      }
    }
    is_over_ = true;
    turn_ += 2;
    turn_.notify_one();
    finish_.set_value();
  }

  void Watch() {
    for (uint32_t seen = 0; !is_over_; seen = turn_) {
      if (seen % 2 == 0) {
        turn_.wait(seen);
        if (is_over_) return;
        seen = turn_;
      }
      std::this_thread::sleep_for(kTick);
      if (seen % 2 == 0 || turn_ != seen) continue;
      has_straggler_ = true;
      if (!turn_.compare_exchange_strong(seen, seen + 1)) {
        has_straggler_ = false;
        continue;
      }
      if (is_low_priority_) LowerPriority(driver_id_);
      straggler_ = std::exchange(driver_, std::jthread([this] { Drive(); }));
    }
  }

  boost::asio::io_context context_{1};
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> keep_running_{
      context_.get_executor()};
  Executor::Task inline_task_;
  bool is_low_priority_ = false;
  pid_t driver_id_ = 0;
  // This is odd while the driver thread is in a task. The thread that makes it even again decides
  // who drives the loop: the driver keeps it, or the watchdog hands it to a new thread.
  std::atomic<uint32_t> turn_ = 0;
  // This is true while a former driver is still in its task.
  std::atomic<bool> has_straggler_ = false;
  std::atomic<bool> is_over_ = false;
  std::promise<void> finish_;
  std::future<void> finished_ = finish_.get_future();
  std::jthread straggler_;
  std::jthread driver_;
  std::jthread watchdog_;
};

}  // namespace silverback::server
