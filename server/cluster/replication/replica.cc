#include "silverback/server/cluster/replication/replica.h"

#include <algorithm>

namespace silverback::server::cluster {

Replica::Replica(const NodeFolder& home, CopyFolder folder,
                 std::unique_ptr<storage::Database> database, bool is_new)
    : home_(home),
      folder_(std::move(folder)),
      database_(std::move(database)),
      position_(database_->position()),

      is_new_(is_new) {}

Replica::~Replica() {
  database_ = nullptr;
  home_.Dispose(folder_, fate_);
}

CopyReport Replica::Report() const {
  CopyReport report;
  report.set_shard(shard());
  report.set_series(database_->series_count());
  report.set_has_losses(!database_->damage().losses().empty());
  const storage::Position synced = database_->synced_position();
  const std::lock_guard lock(mutex_);
  report.set_state(state_ == v1::ShardCopy::STATE_SERVING && is_leaving_
                       ? v1::ShardCopy::STATE_LEAVING
                       : state_);
  *report.mutable_position() = ToWire(position_);
  // The database may have synced an entry of which the follower has yet to tell.
  report.set_synced(synced.epoch == position_.epoch && !is_doomed_
                        ? std::min(synced.sequence, position_.sequence)
                        : 0);
  report.set_head(std::max(head_, position_.sequence));
  report.set_problem(problem_);
  return report;
}

Status Replica::Await(const std::optional<storage::Position>& fence, Wait timeout) {
  std::unique_lock lock(mutex_);
  if (!fence) return is_new_ ? absl::UnavailableError("its copy has yet to catch up") : OkStatus();
  if (fence->epoch == position_.epoch) head_ = std::max(head_, fence->sequence);
  // A number means nothing if the stream has started anew.
  const auto is_there = [&] {
    return !doubts_stream_ &&
           (position_ == *fence || std::pair(position_.epoch, position_.sequence) >
                                       std::pair(fence->epoch, fence->sequence));
  };
  advanced_.wait_for(lock, timeout, [&] { return is_there() || !problem_.empty(); });
  if (is_there()) return OkStatus();
  if (!problem_.empty())
    return Error(StatusCode::kUnavailable, "its copy has stopped: {}", problem_);
  return Error(StatusCode::kAborted, "its copy is behind, at entry {} of {}", position_.sequence,
               fence->sequence);
}

storage::Position Replica::position() const {
  const std::lock_guard lock(mutex_);
  return position_;
}

uint64_t Replica::head() const {
  const std::lock_guard lock(mutex_);
  return head_;
}

void Replica::NoteHead(uint64_t sequence) {
  const std::lock_guard lock(mutex_);
  head_ = sequence;
}

void Replica::NoteApplied(storage::Position position) {
  const std::lock_guard lock(mutex_);
  if (position.epoch != position_.epoch) head_ = 0;
  position_ = position;
  advanced_.notify_all();
}

void Replica::SetDoubt(bool doubts_stream) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(doubts_stream_, doubts_stream)) advanced_.notify_all();
}

bool Replica::SetState(State state, std::string_view problem) {
  const std::lock_guard lock(mutex_);
  is_new_ &= state != v1::ShardCopy::STATE_SERVING;
  problem_ = Printable(problem);
  advanced_.notify_all();
  return std::exchange(state_, state) != state;
}

Replica::State Replica::state() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

}  // namespace silverback::server::cluster
