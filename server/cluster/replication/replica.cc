#include "silverback/server/cluster/replication/replica.h"

#include <algorithm>

namespace silverback::server::cluster {

Replica::Replica(const NodeFolder& node_folder, ReplicaFolder folder,
                 std::unique_ptr<storage::Database> database, bool is_new)
    : node_folder_(node_folder),
      folder_(std::move(folder)),
      database_(std::move(database)),
      position_(database_->position()),
      is_new_(is_new) {}

Replica::~Replica() {
  database_ = nullptr;
  node_folder_.Dispose(folder_, disposal_);
}

ReplicaReport Replica::Report() const {
  ReplicaReport report;
  report.set_shard(shard());
  report.set_series(database_->series_count());
  report.set_has_losses(!database_->damage().losses().empty());
  const storage::Position synced = database_->synced_position();
  const MutexLock lock(mutex_);
  report.set_state(state_ == v1::ShardCopy::STATE_SERVING && is_leaving_
                       ? v1::ShardCopy::STATE_LEAVING
                       : state_);
  *report.mutable_position() = ToWire(position_);
  // The database may have synced an entry for which the follower has yet to call SetApplied.
  report.set_synced(synced.epoch == position_.epoch && !awaits_replacement_
                        ? std::min(synced.sequence, position_.sequence)
                        : 0);
  report.set_head(std::max(stream_end_, position_.sequence));
  report.set_problem(problem_);
  return report;
}

Status Replica::Await(const std::optional<storage::Position>& barrier, Milliseconds timeout) {
  const MutexLock lock(mutex_);
  if (!barrier)
    return is_new_ ? absl::UnavailableError("its copy has yet to catch up") : OkStatus();
  if (barrier->epoch == position_.epoch) stream_end_ = std::max(stream_end_, barrier->sequence);
  // Sequences cannot be compared if the stream was reset.
  const auto has_reached = [&] {
    mutex_.AssumeHeld();
    return !suspects_reset_ &&
           (position_ == *barrier || std::pair(position_.epoch, position_.sequence) >
                                         std::pair(barrier->epoch, barrier->sequence));
  };
  const SteadyClock::time_point deadline = SteadyClock::now() + timeout;
  while (!has_reached() && problem_.empty() && SteadyClock::now() < deadline)
    advanced_.WaitUntil(mutex_, deadline);
  if (has_reached()) return OkStatus();
  if (!problem_.empty())
    return Error(StatusCode::kUnavailable, "its copy has stopped: {}", problem_);
  return Error(StatusCode::kAborted, "its copy is behind, at entry {} of {}", position_.sequence,
               barrier->sequence);
}

storage::Position Replica::position() const {
  const MutexLock lock(mutex_);
  return position_;
}

uint64_t Replica::stream_end() const {
  const MutexLock lock(mutex_);
  return stream_end_;
}

void Replica::SetStreamEnd(uint64_t sequence) {
  const MutexLock lock(mutex_);
  stream_end_ = sequence;
}

void Replica::SetApplied(storage::Position position) {
  const MutexLock lock(mutex_);
  if (position.epoch != position_.epoch) stream_end_ = 0;
  position_ = position;
  advanced_.NotifyAll();
}

void Replica::SetSuspectsReset(bool suspects_reset) {
  const MutexLock lock(mutex_);
  if (std::exchange(suspects_reset_, suspects_reset)) advanced_.NotifyAll();
}

bool Replica::SetState(State state, std::string_view problem) {
  const MutexLock lock(mutex_);
  is_new_ &= state != v1::ShardCopy::STATE_SERVING;
  problem_ = Printable(problem);
  advanced_.NotifyAll();
  return std::exchange(state_, state) != state;
}

Replica::State Replica::state() const {
  const MutexLock lock(mutex_);
  return state_;
}

}  // namespace silverback::server::cluster
