#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>
#include <utility>

namespace silverback {

// A limited amount that requests share, such as bytes or connections. Thread-safe.
class Quota {
 public:
  explicit Quota(uint64_t limit) : limit_(limit) {}

  // Returns false, and takes nothing, if less than `amount` is left.
  bool Take(uint64_t amount) {
    uint64_t used = used_;
    while (amount <= limit_ - used) {
      if (used_.compare_exchange_weak(used, used + amount)) return true;
    }
    return false;
  }
  // Like Take, but waits up to `timeout` unless another caller is waiting. So of several requests
  // that grow side by side and do not fit together, one outlasts the others and gets their part.
  bool TakeOrWait(uint64_t amount, std::chrono::milliseconds timeout) {
    if (Take(amount)) return true;
    if (has_waiter_.exchange(true)) return false;
    const auto deadline = std::chrono::steady_clock::now() + timeout;
    bool is_taken = false;
    while (!is_taken && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      is_taken = Take(amount);
    }
    has_waiter_ = false;
    return is_taken;
  }
  void Return(uint64_t amount) { used_ -= amount; }

  uint64_t limit() const { return limit_; }

 private:
  const uint64_t limit_;
  std::atomic<uint64_t> used_ = 0;
  std::atomic<bool> has_waiter_ = false;
};

// Holds a part of a quota, and returns it when destroyed. Not thread-safe.
class QuotaReservation {
 public:
  // The reservation takes over `taken`, which the caller has taken from the quota.
  explicit QuotaReservation(Quota& quota, uint64_t taken = 0) : quota_(&quota), held_(taken) {}
  QuotaReservation(QuotaReservation&& other) noexcept
      : quota_(other.quota_), held_(std::exchange(other.held_, 0)) {}
  ~QuotaReservation() { Clear(); }

  void Clear() { quota_->Return(std::exchange(held_, 0)); }
  void ShrinkTo(uint64_t amount) {
    const uint64_t excess = held_ - std::min(held_, amount);
    held_ -= excess;
    quota_->Return(excess);
  }

  // Returns whether the reservation now holds at least `amount`. It never shrinks.
  bool GrowTo(uint64_t amount) {
    if (amount > held_ && quota_->Take(amount - held_)) held_ = amount;
    return amount <= held_;
  }

 private:
  Quota* quota_;
  uint64_t held_ = 0;
};

}  // namespace silverback
