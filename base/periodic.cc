#include "silverback/base/periodic.h"

#include <condition_variable>
#include <mutex>

namespace silverback {

bool Pause(const std::stop_token& stop, std::chrono::milliseconds duration) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  return !std::condition_variable_any().wait_for(lock, stop, duration,
                                                 [&] { return stop.stop_requested(); });
}

std::jthread RunPeriodically(std::chrono::milliseconds period, std::function<void()> task) {
  return std::jthread([period, task = std::move(task)](const std::stop_token& stop) {
    while (Pause(stop, period)) task();
  });
}

}  // namespace silverback
