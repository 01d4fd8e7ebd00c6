// Helpers for threads that run until they are told to stop.
#pragma once

#include <chrono>
#include <functional>
#include <stop_token>
#include <thread>

namespace silverback {

// Sleeps, and returns false if a stop was requested before the time was up.
bool Pause(const std::stop_token& stop, std::chrono::milliseconds duration);

// Starts a thread that runs `task` after every `period`, until the thread is destroyed.
std::jthread RunPeriodically(std::chrono::milliseconds period, std::function<void()> task);

}  // namespace silverback
