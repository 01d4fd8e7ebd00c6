#include "silverback/query/exec/budget.h"

namespace silverback::query {

Budget& Budget::Unlimited() {
  static Budget budget({std::chrono::milliseconds::max(), UINT64_MAX, UINT64_MAX}, NeverInterrupt,
                       Instant());
  return budget;
}

Status Budget::Check() const {
  using std::chrono::duration_cast;
  using std::chrono::milliseconds;
  if (duration_cast<milliseconds>(std::chrono::steady_clock::now() - start_time_) >=
      limits_.timeout) {
    return Error(StatusCode::kDeadlineExceeded,
                 "the query timed out after {} s; the server's --query-timeout is the most that a "
                 "request can ask for",
                 static_cast<double>(limits_.timeout.count()) / 1000);
  }
  return interrupt_();
}

Status Budget::AddSamples(uint64_t count) {
  const uint64_t total = samples_ += count;
  if (total <= limits_.samples) return OkStatus();
  return Error(StatusCode::kResourceExhausted,
               "the query needs over {} samples; select fewer series or less time, or raise "
               "--query-max-samples",
               limits_.samples);
}

Status Budget::ReserveShared(uint64_t total) {
  if (limits_.shared_memory == nullptr || total <= shared_bytes_) return OkStatus();
  constexpr uint64_t kSlack = uint64_t{64} * 1024;
  const MutexLock lock(shared_mutex_);
  if (total <= shared_bytes_) return OkStatus();
  const uint64_t more = std::min(total + kSlack, limits_.memory_bytes) - shared_bytes_;
  // Once one thread of the query has been refused, the others do not wait. Once a wait has run out,
  // the query's retries do not wait either.
  const bool may_wait = memory_error_.ok() && !has_waited_in_vain_;
  const auto wait = may_wait ? limits_.shared_memory_wait : std::chrono::milliseconds(0);
  const Instant deadline = std::chrono::steady_clock::now() + wait;
  if (!limits_.shared_memory->TakeOrWait(more, wait)) {
    if (may_wait) has_waited_in_vain_ = std::chrono::steady_clock::now() >= deadline;
    const Status error = absl::UnavailableError(
        "other queries hold the memory that --memory-limit leaves for them; try again");
    memory_error_.Update(error);
    return error;
  }
  shared_bytes_ += more;
  return OkStatus();
}

Status Budget::NoteMemoryExceeded(Status error) {
  const MutexLock lock(shared_mutex_);
  memory_error_ = error;
  return error;
}

bool Budget::TakeMemoryExceeded() {
  const MutexLock lock(shared_mutex_);
  return !std::exchange(memory_error_, OkStatus()).ok();
}

Status Budget::memory_error() const {
  const MutexLock lock(shared_mutex_);
  return memory_error_;
}

void Budget::ReturnSurplus() {
  if (limits_.shared_memory == nullptr) return;
  const MutexLock lock(shared_mutex_);
  const uint64_t needed = std::min(bytes_.load(), shared_bytes_.load());
  limits_.shared_memory->Return(shared_bytes_.exchange(needed) - needed);
}

void Budget::HandOver(uint64_t bytes, std::optional<QuotaReservation>& reply) {
  if (limits_.shared_memory == nullptr) return;
  const MutexLock lock(shared_mutex_);
  bytes = std::min<uint64_t>(bytes, shared_bytes_);
  shared_bytes_ -= bytes;
  reply.emplace(*limits_.shared_memory, bytes);
}

Status MemoryReservation::Add(uint64_t bytes) {
  bytes_ += bytes;
  const uint64_t total = budget_->bytes_ += bytes;
  const Limits& limits = budget_->limits_;
  if (total <= limits.memory_bytes) return budget_->ReserveShared(total);
  return budget_->NoteMemoryExceeded(Error(
      StatusCode::kResourceExhausted, "the query needs over {} bytes of memory; {}, or raise {}",
      limits.memory_bytes, advice_, limits.memory_flag));
}

Status UsageCounter::Flush() {
  work_ = 0;
  SB_RETURN_IF_ERROR(budget_.AddSamples(std::exchange(samples_, 0)));
  return budget_.Check();
}

}  // namespace silverback::query
