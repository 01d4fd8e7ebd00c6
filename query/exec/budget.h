// The limits on one query's time, samples and memory, and the accounting that enforces them.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "silverback/base/interrupt.h"
#include "silverback/base/mutex.h"
#include "silverback/base/quota.h"
#include "silverback/base/status.h"

namespace silverback::query {

struct Limits {
  std::chrono::milliseconds timeout = std::chrono::minutes(2);
  // This counts the samples that the query reads, and the points of its subqueries.
  uint64_t samples = 5'000'000'000;
  uint64_t memory_bytes = uint64_t{1} << 30;
  // This limits the memory of all queries together. It may be null.
  Quota* shared_memory = nullptr;
  // A query may wait this long for others to release some of it. See Quota::TakeOrWait.
  std::chrono::milliseconds shared_memory_wait{0};
  // An error names this flag as the way to raise `memory_bytes`.
  std::string_view memory_flag = "--query-max-memory";
};

// Counts what one query has spent, and fails it at its limits. It holds the peak of its memory in
// the shared quota, so a result stays counted there while it passes from one MemoryReservation to
// the next. Thread-safe.
class Budget {
 public:
  using Instant = std::chrono::steady_clock::time_point;

  Budget(const Limits& limits, Interrupt interrupt, Instant start_time)
      : limits_(limits), interrupt_(std::move(interrupt)), start_time_(start_time) {}

  ~Budget() {
    if (limits_.shared_memory != nullptr) limits_.shared_memory->Return(shared_bytes_);
  }

  // Returns a budget that refuses no memory, for work that is not a client's read.
  static Budget& Unlimited();

  // Returns an error once the query has timed out or its client has gone.
  Status Check() const;
  Status AddSamples(uint64_t count);
  void RemoveSamples(uint64_t count) { samples_ -= count; }
  uint64_t samples() const { return samples_; }

  uint64_t memory_limit() const { return limits_.memory_bytes; }
  uint64_t shared_memory_limit() const {
    return limits_.shared_memory != nullptr ? limits_.shared_memory->limit() : UINT64_MAX;
  }
  // Notes that the query was refused memory, here or on another node, and returns `error`. That is
  // ResourceExhausted if it needs more than it may have, and Unavailable if others hold the rest.
  Status NoteMemoryExceeded(Status error) ABSL_LOCKS_EXCLUDED(shared_mutex_);
  // Returns whether that has happened since the last call, and forgets it.
  bool TakeMemoryExceeded() ABSL_LOCKS_EXCLUDED(shared_mutex_);
  // Returns the error with which the query was refused memory, or OK.
  Status memory_error() const ABSL_LOCKS_EXCLUDED(shared_mutex_);
  // Returns to the shared quota what the budget holds beyond its present reservations.
  void ReturnSurplus() ABSL_LOCKS_EXCLUDED(shared_mutex_);
  // Moves up to `bytes` of what the budget holds of the shared quota into `reply`, which may
  // outlive the budget.
  void HandOver(uint64_t bytes, std::optional<QuotaReservation>& reply)
      ABSL_LOCKS_EXCLUDED(shared_mutex_);

 private:
  friend class MemoryReservation;

  // Takes from the shared quota until this query holds at least `total` bytes of it.
  Status ReserveShared(uint64_t total) ABSL_LOCKS_EXCLUDED(shared_mutex_);

  const Limits limits_;
  const Interrupt interrupt_;
  const Instant start_time_;
  std::atomic<uint64_t> samples_ = 0;
  std::atomic<uint64_t> bytes_ = 0;
  // The bytes taken from the shared quota: the peak of `bytes_`, and a little more. They are read
  // without a lock. The mutex keeps two threads from taking the same shortfall.
  std::atomic<uint64_t> shared_bytes_ = 0;
  mutable Mutex shared_mutex_;
  Status memory_error_ ABSL_GUARDED_BY(shared_mutex_);
  bool has_waited_in_vain_ ABSL_GUARDED_BY(shared_mutex_) = false;
};

// Memory that counts against a budget for as long as this lives. Take it before allocating.
class MemoryReservation {
 public:
  // `advice` tells the user what to do if the query needs too much.
  explicit MemoryReservation(
      Budget& budget, const char* advice = "select fewer series or less time, take a longer step")
      : budget_(&budget), advice_(advice) {}
  MemoryReservation(MemoryReservation&& other) noexcept
      : budget_(other.budget_), advice_(other.advice_), bytes_(other.bytes_.exchange(0)) {}
  ~MemoryReservation() { budget_->bytes_ -= bytes_; }

  // Thread-safe.
  Status Add(uint64_t bytes);
  Status GrowTo(uint64_t bytes) { return bytes > bytes_ ? Add(bytes - bytes_) : OkStatus(); }
  // Requires that it holds at least `bytes`.
  void ShrinkTo(uint64_t bytes) { budget_->bytes_ -= bytes_.exchange(bytes) - bytes; }
  uint64_t bytes() const { return bytes_; }

 private:
  Budget* budget_;
  const char* advice_;
  std::atomic<uint64_t> bytes_ = 0;
};

// Rows of equal length, whose memory counts against a budget. Copies share the rows. Cells of a
// trivial type start uninitialised.
template <typename Cell>
class Table {
 public:
  Table() = default;

  static StatusOr<Table> Make(Budget& budget, size_t rows, size_t columns) {
    MemoryReservation reservation(budget);
    SB_RETURN_IF_ERROR(reservation.Add(rows * columns * sizeof(Cell)));
    Table table;
    table.store_ = std::make_shared<Store>(
        Store{std::move(reservation), std::make_unique_for_overwrite<Cell[]>(rows * columns)});
    table.columns_ = columns;
    return table;
  }

  std::span<Cell> operator[](size_t row) const {
    return {store_->cells.get() + row * columns_, columns_};
  }

 private:
  struct Store {
    MemoryReservation reservation;
    std::unique_ptr<Cell[]> cells;
  };

  std::shared_ptr<Store> store_;
  size_t columns_ = 0;
};

// Counts one thread's work without touching shared state. Now and then it flushes: it adds its
// samples to the budget, and checks for a timeout or cancellation.
class UsageCounter {
 public:
  explicit UsageCounter(Budget& budget) : budget_(budget) {}

  Budget& budget() const { return budget_; }

  // A unit of work is about as much as reading a sample.
  Status AddWork(uint64_t units) {
    work_ += units + kUnitsPerCall;
    return work_ < kUnitsBetweenChecks ? OkStatus() : Flush();
  }
  Status AddSamples(uint64_t samples) {
    samples_ += samples;
    return AddWork(samples);
  }
  // Takes back samples that were added, but are not to count.
  void RemoveSamples(uint64_t samples) {
    if (samples > samples_) budget_.RemoveSamples(samples - std::exchange(samples_, samples));
    samples_ -= samples;
  }
  Status Flush();

 private:
  static constexpr uint64_t kUnitsPerCall = 64;
  static constexpr uint64_t kUnitsBetweenChecks = 1 << 18;

  Budget& budget_;
  uint64_t work_ = 0;
  uint64_t samples_ = 0;
};

}  // namespace silverback::query
