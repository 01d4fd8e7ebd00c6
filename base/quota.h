#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

namespace silverback {

// An amount that requests share, such as bytes or connections. Thread-safe.
class Quota {
 public:
  explicit Quota(uint64_t limit) : limit_(limit) {}

  // False, taking nothing, if there is not that much left.
  bool Take(uint64_t amount) {
    uint64_t used = used_;
    while (amount <= limit_ - used) {
      if (used_.compare_exchange_weak(used, used + amount)) return true;
    }
    return false;
  }
  void Return(uint64_t amount) { used_ -= amount; }

  uint64_t limit() const { return limit_; }

 private:
  const uint64_t limit_;
  std::atomic<uint64_t> used_ = 0;
};

// What one request has taken, until this is destroyed. Not thread-safe.
class QuotaReservation {
 public:
  explicit QuotaReservation(Quota& quota) : quota_(&quota) {}
  QuotaReservation(QuotaReservation&& other) noexcept
      : quota_(other.quota_), held_(std::exchange(other.held_, 0)) {}
  ~QuotaReservation() { Clear(); }

  void Clear() { quota_->Return(std::exchange(held_, 0)); }

  bool GrowTo(uint64_t amount) {
    if (amount > held_ && quota_->Take(amount - held_)) held_ = amount;
    return amount <= held_;
  }

 private:
  Quota* quota_;
  uint64_t held_ = 0;
};

}  // namespace silverback
