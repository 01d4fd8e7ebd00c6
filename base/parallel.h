// The two ways in which storage uses threads.
#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

#include "silverback/base/status.h"

namespace silverback {

size_t CoreCount();

// Runs task(0) to task(count - 1) on up to `threads` threads, the caller's among them. Returns the
// error of the lowest task that failed; every task runs regardless.
Status ParallelFor(size_t count, size_t threads, absl::FunctionRef<Status(size_t)> task);

// Starts a thread that runs `task` after every `period`, until the thread is destroyed.
std::jthread RunPeriodically(std::chrono::milliseconds period, std::function<void()> task);

}  // namespace silverback
