#include "silverback/base/executor.h"

#include <atomic>
#include <latch>
#include <random>
#include <set>

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

TEST(ConcurrentExecutor, RunsEachTaskOnceAndNeverSharesAWorker) {
  std::mt19937 random(1);
  for (int round = 0; round < 200; ++round) {
    Executor executor(random() % 5);
    const size_t count = random() % 2000;
    const LoopOptions options{1 + random() % 6, std::chrono::microseconds(random() % 2 * 20)};
    std::vector<int> runs(count);
    std::vector<std::atomic<bool>> is_busy(executor.WorkerCount(count, options));
    Must(executor.ParallelFor(count, options, [&](size_t index, size_t worker) {
      if (is_busy.at(worker).exchange(true)) return Corrupt("worker {} runs twice", worker);
      ++runs[index];
      is_busy[worker] = false;
      return OkStatus();
    }));
    ASSERT_EQ(runs, std::vector<int>(count, 1)) << round;
  }
}

TEST(ConcurrentExecutor, GivesTheErrorOfTheLowestTask) {
  Executor executor(3);
  for (const bool stops_at_error : {false, true}) {
    std::atomic<size_t> runs = 0;
    const Status status =
        executor.ParallelFor(1000, {.stops_at_error = stops_at_error}, [&](size_t index, size_t) {
          ++runs;
          return index % 100 == 37 ? Invalid("task {}", index) : OkStatus();
        });
    EXPECT_EQ(MessageOf(status), "task 37");
    EXPECT_EQ(runs == 1000, !stops_at_error);
  }
}

TEST(ConcurrentExecutor, LoopsNestAndDoNotWaitForBusyThreads) {
  std::latch released(1);
  Executor executor(2);
  executor.Post([&] { released.wait(); });
  std::atomic<int> runs = 0;
  Must(executor.ParallelFor(8, 8, [&](size_t) {
    return executor.ParallelFor(8, 8, [&](size_t) {
      ++runs;
      return OkStatus();
    });
  }));
  released.count_down();
  EXPECT_EQ(runs, 64);
}

TEST(ConcurrentExecutor, TasksThatBlockRunSideBySideOnTheSameFewThreads) {
  Executor executor(3);
  Mutex mutex;
  std::set<pid_t> threads;
  for (int round = 0; round < 20; ++round) {
    std::latch all_running(4);
    Must(executor.ParallelFor(4, 4, [&](size_t) {
      all_running.arrive_and_wait();
      const MutexLock lock(mutex);
      threads.insert(::gettid());
      return OkStatus();
    }));
  }
  EXPECT_EQ(threads.size(), 4);
}

TEST(ConcurrentExecutor, FinishesPostedTasksInOrderBeforeItIsDestroyed) {
  std::vector<int> order;
  {
    Executor executor(1);
    for (int task = 0; task < 3; ++task) executor.Post([&, task] { order.push_back(task); });
  }
  EXPECT_EQ(order, (std::vector{0, 1, 2}));
}

}  // namespace
}  // namespace silverback::test
