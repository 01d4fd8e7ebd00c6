#include "silverback/server/cluster/replication/follower.h"

#include <algorithm>

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/server/cluster/replication/sample_packing.h"
#include "silverback/server/grpc/conversions.h"

namespace silverback::server::cluster {

Follower::Follower(std::shared_ptr<Replica> replica, Membership& membership,
                   FollowerContext& context)
    : replica_(std::move(replica)),
      membership_(membership),
      context_(context),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void Follower::Run(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    const Status status = Follow(stop);
    if (status.ok()) continue;
    Log(Severity::kDebug, "shard {}: {}", replica_->shard(), MessageOf(status));
    Pause(stop, absl::IsDataLoss(status) ? kHeartbeatInterval : kHeartbeatInterval / 5);
  }
}

Status Follower::Follow(const std::stop_token& stop) {
  constexpr Milliseconds kPollTimeout{200};
  constexpr Milliseconds kCheckInterval{1000};
  // Until the node has read the configuration, these brokers might be another cluster's.
  if (!context_.knows_policies())
    return absl::UnavailableError("the node has yet to read the cluster configuration");
  const uint32_t shard = replica_->shard();
  SB_RETURN_IF_ERROR(EnterEpoch(membership_.view()->ShardConfigOf(shard)));
  const uint64_t epoch = replica_->position().epoch;
  const StreamNames names(membership_.cluster(), shard, epoch);
  SB_ASSIGN_OR_RETURN(const std::shared_ptr<Broker> broker, membership_.connector().broker());
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<Subscription> feed, broker->Subscribe(names.feed));
  SB_RETURN_IF_ERROR(CatchUp(*broker, names.stream, /*checks_entry=*/true, stop));

  // An entry that was already applied is usually one that CatchUp read before the feed delivered
  // it. But a stream that was reset looks the same, so a repeat triggers a check.
  bool saw_repeat = false;
  SteadyClock::time_point next_check = SteadyClock::now() + kCheckInterval;
  while (!stop.stop_requested() && membership_.view()->ShardConfigOf(shard).epoch() == epoch) {
    SB_ASSIGN_OR_RETURN(const std::optional<BrokerMessage> message, feed->Next(kPollTimeout));
    const uint64_t next = replica_->position().sequence + 1;
    saw_repeat |= message && message->sequence < next;
    const bool is_behind = message ? message->sequence >= next : replica_->stream_end() >= next;
    if (message && message->sequence == next && !saw_repeat) {
      SB_RETURN_IF_ERROR(Apply(*broker, *message));
    } else if (message && message->sequence == next) {
      SB_RETURN_IF_ERROR(CheckLastAppliedEntry(*broker, names.stream));
      SB_RETURN_IF_ERROR(Apply(*broker, *message));
    } else if (is_behind || SteadyClock::now() >= next_check) {
      SB_RETURN_IF_ERROR(CatchUp(*broker, names.stream, saw_repeat, stop));
    } else {
      continue;
    }
    saw_repeat = false;
    next_check = SteadyClock::now() + kCheckInterval;
  }
  return OkStatus();
}

Status Follower::EnterEpoch(const wire::ClusterConfig::Shard& shard_config) {
  const storage::Position position = replica_->position();
  if (position.epoch < shard_config.epoch()) {
    if (position != FromWire(shard_config.start()))
      return ReportFault(v1::ShardCopy::STATE_GAP, "the shard was resumed from another copy");
    const storage::Position start{shard_config.epoch(), 0, 0};
    if (const Status logged = replica_->database().Advance(start); !logged.ok())
      return ReportFault(v1::ShardCopy::STATE_STUCK, MessageOf(logged));
    replica_->SetApplied(start);
    SetHealthy(v1::ShardCopy::STATE_CATCHING_UP);
  }
  if (position.epoch <= shard_config.epoch() && shard_config.has_stream()) return OkStatus();
  return absl::UnavailableError("its stream is yet to be made");
}

Status Follower::CatchUp(Broker& broker, const std::string& stream, bool checks_entry,
                         const std::stop_token& stop) {
  const StatusOr<StreamState> stream_state = broker.GetStreamState(stream);
  if (absl::IsNotFound(stream_state.status()))
    return ReportFault(v1::ShardCopy::STATE_RESET, fmt::format("the stream {} is gone", stream));
  SB_RETURN_IF_ERROR(stream_state.status());
  uint64_t at = replica_->position().sequence;
  replica_->SetStreamEnd(stream_state->last);
  if (stream_state->last < at) {
    return ReportFault(
        v1::ShardCopy::STATE_RESET,
        fmt::format("the stream {} was reset: it ends at entry {}, and the copy is at {}", stream,
                    stream_state->last, at));
  }
  const auto gap = [&](uint64_t missing) {
    return ReportFault(
        v1::ShardCopy::STATE_GAP,
        fmt::format("the stream {} has a gap: it no longer has entry {}", stream, missing));
  };
  if (stream_state->first > at + 1) return gap(at + 1);
  if (checks_entry || at < stream_state->last)
    SB_RETURN_IF_ERROR(CheckLastAppliedEntry(broker, stream));

  // Entries are read in parallel, or several nodes might append them faster than they are read.
  constexpr size_t kMaxConcurrentReads = 8;
  while (at < stream_state->last) {
    if (stop.stop_requested()) return OkStatus();
    std::vector<StatusOr<BrokerMessage>> entries(
        std::min<uint64_t>(kMaxConcurrentReads, stream_state->last - at));
    context_.broker_reads
        .ParallelFor(entries.size(), entries.size(),
                     [&](size_t i) {
                       entries[i] = broker.Read(stream, at + 1 + i);
                       return OkStatus();
                     })
        .IgnoreError();
    for (const StatusOr<BrokerMessage>& entry : entries) {
      if (absl::IsOutOfRange(entry.status())) return gap(at + 1);
      SB_RETURN_IF_ERROR(entry.status());
      SB_RETURN_IF_ERROR(Apply(broker, *entry));
      if (replica_->state() != v1::ShardCopy::STATE_SERVING)
        SetHealthy(v1::ShardCopy::STATE_CATCHING_UP);
      ++at;
    }
  }
  SetHealthy(v1::ShardCopy::STATE_SERVING);
  return OkStatus();
}

// Detects a reset by comparing the id of the last applied entry with that in the stream. Trimming
// leaves the last entry that every replica has, for this check.
Status Follower::CheckLastAppliedEntry(Broker& broker, const std::string& stream) {
  const storage::Position position = replica_->position();
  if (position.sequence == 0) return OkStatus();
  const StatusOr<BrokerMessage> stored = broker.Read(stream, position.sequence);
  if (absl::IsOutOfRange(stored.status())) return OkStatus();
  SB_RETURN_IF_ERROR(stored.status());
  wire::Entry entry;
  if (entry.ParseFromString(stored->data) && entry.id() == position.entry_id) return OkStatus();
  return ReportFault(
      v1::ShardCopy::STATE_RESET,
      fmt::format("the stream {} was reset: its entry {} is not the one that the copy applied",
                  stream, position.sequence));
}

// After a failure the whole entry is applied again, which is harmless as changes are idempotent.
Status Follower::Apply(Broker& broker, const BrokerMessage& stored) {
  storage::Database& database = replica_->database();
  wire::Entry entry;
  Status status = entry.ParseFromString(stored.data) && entry.id() != 0
                      ? OkStatus()
                      : Corrupt("Silverback did not write it");
  if (status.ok()) status = AwaitPolicies(entry.policies_version());
  wire::Receipt receipt;
  receipt.set_entry_id(entry.id());
  for (const wire::Change& change : entry.changes()) {
    if (status.ok()) status = ApplyChange(change, *receipt.add_outcomes());
  }
  const storage::Position position{replica_->position().epoch, stored.sequence, entry.id()};
  if (status.ok()) status = database.Advance(position, /*commits=*/!entry.changes().empty());
  if (!status.ok()) {
    return ReportFault(v1::ShardCopy::STATE_STUCK, fmt::format("cannot apply entry {}: {}",
                                                               stored.sequence, MessageOf(status)));
  }
  replica_->SetApplied(position);
  if (entry.changes().empty()) return OkStatus();

  const bool is_full = context_.quota.IsFull();
  if (is_full) receipt.set_full_node(membership_.self());
  if (std::exchange(was_full_, is_full) != is_full) membership_.RequestHeartbeat();
  // If no replica's receipt arrives, the writer answers 503 and its client retries.
  broker.Send(entry.reply_to(), receipt.SerializeAsString()).IgnoreError();
  return OkStatus();
}

Status Follower::AwaitPolicies(uint64_t version) {
  for (const SteadyClock::time_point deadline = SteadyClock::now() + kBrokerRequestTimeout;
       context_.config_version < version;) {
    if (SteadyClock::now() >= deadline)
      return absl::UnavailableError("the node has yet to get the policies that it needs");
    membership_.RequestHeartbeat();
    std::this_thread::sleep_for(Milliseconds(10));
  }
  return OkStatus();
}

Status Follower::ApplyChange(const wire::Change& change, wire::Outcome& outcome) {
  storage::Database& database = replica_->database();
  if (change.has_samples() || change.has_mixed_samples()) {
    SB_RETURN_IF_ERROR(UnpackSamples(change, buffer_, batch_));
    SB_ASSIGN_OR_RETURN(const uint64_t stored, database.Apply(batch_));
    SummaryToProto(stored, batch_.refusals, *outcome.mutable_written());
    return OkStatus();
  }
  if (!change.has_deletion()) return Corrupt("a newer release wrote it");
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, FromWire(change.deletion().selector()));
  SB_ASSIGN_OR_RETURN(const storage::Deletion deletion,
                      database.Delete(selector, FromWire(change.deletion().range())));
  outcome.set_deleted_series(deletion.series);
  outcome.set_widened_to_ms(deletion.widened_to_ms);
  return OkStatus();
}

Status Follower::ReportFault(Replica::State state, std::string_view problem) {
  const bool may_be_transient = state == v1::ShardCopy::STATE_RESET;
  if (may_be_transient) SuspectReset();
  if ((!may_be_transient || SteadyClock::now() - *suspected_since_ >= kResetGracePeriod) &&
      replica_->SetState(state, problem)) {
    Log(Severity::kError, "shard {} has stopped: {}", replica_->shard(), problem);
    membership_.RequestHeartbeat();
  }
  return Corrupt("{}", problem);
}

// After a crash, one broker may report a stream as missing that the others have. So the node
// switches brokers at doubling intervals while the stream looks reset.
void Follower::SuspectReset() {
  replica_->SetSuspectsReset(true);
  if (!suspected_since_) {
    suspected_since_ = SteadyClock::now();
    failover_delay_ = kResetGracePeriod / 3;
  }
  // A switch interrupts the other shards too, and by this time every broker has been asked.
  constexpr Milliseconds kMaxFailoverDelay{30'000};
  if (failover_delay_ > kMaxFailoverDelay ||
      SteadyClock::now() - *suspected_since_ < failover_delay_)
    return;
  failover_delay_ *= 2;
  membership_.connector().FailOver();
}

void Follower::SetHealthy(Replica::State state) {
  suspected_since_.reset();
  replica_->SetSuspectsReset(false);
  if (replica_->state() == state) return;
  replica_->SetState(state);
  Log(Severity::kDebug, "shard {} is {}", replica_->shard(), v1::ShardCopy::State_Name(state));
  membership_.RequestHeartbeat();
}

}  // namespace silverback::server::cluster
