#include "silverback/server/rate_limited_log.h"

#include <fmt/core.h>

#include <utility>

namespace silverback::server {
namespace {

// Cuts between the characters of UTF-8.
std::string CutMiddle(std::string_view text, size_t max_bytes) {
  if (text.size() <= max_bytes) return std::string(text);
  const auto continues = [&](size_t i) { return (text[i] & 0xc0) == 0x80; };
  size_t head = max_bytes / 2;
  size_t tail = text.size() - head;
  while (head > 0 && continues(head)) --head;
  while (tail < text.size() && continues(tail)) ++tail;
  return fmt::format("{}...{}", text.substr(0, head), text.substr(tail));
}

}  // namespace

void RateLimitedLog::Add(uint64_t count, std::string_view example) {
  {
    const MutexLock lock(mutex_);
    count_ += count;
    example_ = CutMiddle(example, kMaxExampleBytes);
  }
  FlushIfDue();
}

void RateLimitedLog::Report(bool ignores_limit) {
  uint64_t count = 0;
  std::string example;
  {
    const MutexLock lock(mutex_);
    if (count_ == 0 || !(ignores_limit || TakeLine())) return;
    count = std::exchange(count_, 0);
    example.swap(example_);
  }
  write_line_(count, example);
}

bool RateLimitedLog::TakeLine() {
  const int64_t now = clock_.SteadyMs();
  if (lines_in_minute_ == 0 || now - minute_start_ms_ >= kMinuteMs) {
    minute_start_ms_ = now;
    lines_in_minute_ = 0;
  }
  if (lines_in_minute_ == lines_per_minute_) return false;
  ++lines_in_minute_;
  return true;
}

}  // namespace silverback::server
