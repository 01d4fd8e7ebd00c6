#include "silverback/server/cluster/membership/leader_tasks.h"

#include <algorithm>

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/server/cluster/membership/plan.h"

namespace silverback::server::cluster {

LeaderTasks::LeaderTasks(Membership& membership, Publisher& publisher, Router& router)
    : membership_(membership),
      publisher_(publisher),
      router_(router),
      trim_states_(membership.view()->shard_count()),
      control_thread_([this](const std::stop_token& stop) {
        Run(stop, [this](Broker& broker, const View& view) {
          Status status = WithContext(ExpireLeases(broker, view), "cannot end a lease");
          status.Update(WithContext(CreateStreams(broker, view), "cannot make a stream"));
          return status;
        });
      }),
      trim_thread_([this](const std::stop_token& stop) {
        Run(stop, [&](Broker& broker, const View& view) {
          return WithContext(TrimStreams(broker, view, stop), "cannot trim a stream");
        });
      }) {}

void LeaderTasks::Run(const std::stop_token& stop, Task task) {
  Status last_failure;
  for (auto view = membership_.NextView(nullptr, stop); view;
       view = membership_.NextView(view, stop)) {
    const auto first = std::ranges::find_if(view->members(), &Member::is_live);
    const StatusOr<std::shared_ptr<Broker>> broker = membership_.connector().broker();
    if (first == view->members().end() || first->id() != membership_.self() || !broker.ok())
      continue;
    const Status status = task(**broker, *view);
    if (!status.ok() && status != last_failure && !stop.stop_requested())
      Log(Severity::kWarning, "{}", MessageOf(status));
    if (!status.ok()) last_failure = status;
  }
}

Status LeaderTasks::CreateStreams(Broker& broker, const View& view) {
  constexpr size_t kMaxConcurrentStreams = 8;
  std::vector<uint32_t> missing;
  for (uint32_t shard = 0; shard < view.shard_count(); ++shard) {
    if (!view.ShardConfigOf(shard).has_stream()) missing.push_back(shard);
  }
  if (missing.empty()) return OkStatus();
  SB_RETURN_IF_ERROR(Executor(kMaxConcurrentStreams)
                         .ParallelFor(missing.size(), kMaxConcurrentStreams, [&](size_t i) {
                           const uint64_t epoch = view.ShardConfigOf(missing[i]).epoch();
                           if (epoch > 1)
                             SB_RETURN_IF_ERROR(broker.DeleteStream(
                                 StreamNames(membership_.cluster(), missing[i], epoch - 1).stream));
                           return broker.CreateStream(
                               StreamNames(membership_.cluster(), missing[i], epoch));
                         }));
  return membership_.UpdateConfig([&](wire::ClusterConfig& config) {
    for (const uint32_t shard : missing) {
      wire::ClusterConfig::Shard& shard_config = *config.mutable_shards(static_cast<int>(shard));
      if (shard_config.epoch() == view.ShardConfigOf(shard).epoch())
        shard_config.set_has_stream(true);
    }
    return OkStatus();
  });
}

// The expiry is written into the member's record by compare-and-swap, so that all nodes agree on
// it. A renewal that comes first makes the swap fail, and a later renewal undoes the expiry.
Status LeaderTasks::ExpireLeases(Broker& broker, const View& view) {
  const std::string bucket = MembersBucket(membership_.cluster());
  for (const Member& member : view.members()) {
    if (CanRemoveMember(view, member)) {
      SB_RETURN_IF_ERROR(broker.Erase(bucket, member.revision));
      Log(Severity::kInfo, "the node {} is no longer a member", member.id());
      membership_.RequestHeartbeat();
    } else if (!member.record.has_lapsed() &&
               member.silence >=
                   std::max(kLivenessTimeout, Milliseconds(member.record.lease_ms()))) {
      wire::Member record = member.record;
      record.set_has_lapsed(true);
      SB_RETURN_IF_ERROR(
          broker.Put(bucket, member.id(), record.SerializeAsString(), member.revision));
      Log(Severity::kWarning, "the lease of the node {} has run out; its shards go to others",
          member.id());
      membership_.RequestHeartbeat();
    }
  }
  return OkStatus();
}

Status LeaderTasks::TrimStreams(Broker& broker, const View& view, const std::stop_token& stop) {
  constexpr Milliseconds kTrimInterval{5000};
  if (SteadyClock::now() < next_trim_) return OkStatus();
  const SteadyClock::time_point stale_at = SteadyClock::now() + kLivenessTimeout;
  const Interrupt interrupt = [&] {
    return stop.stop_requested() || SteadyClock::now() > stale_at
               ? absl::CancelledError("the view is old")
               : OkStatus();
  };
  Status status;
  // Start at a random shard, because a slow one may use up the time and starve those after it.
  for (uint64_t turn = RandomId() % view.shard_count(), end = turn + view.shard_count();
       turn < end && interrupt().ok(); ++turn) {
    const auto shard = static_cast<uint32_t>(turn % view.shard_count());
    const storage::Position point{view.ShardConfigOf(shard).epoch(), TrimPointOf(view, shard), 0};
    if (point.sequence > 1 && point > trim_states_[shard].last_barrier)
      status.Update(Trim(broker, view, shard, point, interrupt));
  }
  next_trim_ = SteadyClock::now() + kTrimInterval;
  return status;
}

// A broker that crashes may replay a trim as a purge of the whole stream. So a stream is trimmed
// only right after every replica has synced all of it to disk.
Status LeaderTasks::Trim(Broker& broker, const View& view, uint32_t shard, storage::Position point,
                         const Interrupt& interrupt) {
  // Whatever makes a barrier fail is reported elsewhere.
  const StatusOr<storage::Position> before = publisher_.PublishBarrier(shard);
  if (!before.ok()) return OkStatus();
  wire::AskRequest request;
  request.set_shard(shard);
  *request.mutable_barrier() = ToWire(*before);
  request.mutable_sync();
  for (const Member* holder : view.ServingMembers(shard)) {
    const Status synced = router_.AskNode(*holder, request, interrupt).status();
    if (synced.ok()) continue;
    // A failure or two is normal for a node that is busy or restarting.
    constexpr uint32_t kFirstWarning = 3;
    constexpr uint32_t kWarningPeriod = 100;
    if (++trim_states_[shard].deferrals % kWarningPeriod == kFirstWarning) {
      Log(Severity::kWarning, "the stream of shard {} grows, as trimming waits for {}: {}", shard,
          holder->id(), MessageOf(synced));
    }
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(broker.TrimBelow(StreamNames(membership_.cluster(), shard, point.epoch).stream,
                                      point.sequence));
  // Even if the trim is replayed as a purge, this barrier leaves an entry by which replicas can
  // recognise the stream.
  trim_states_[shard] = {publisher_.PublishBarrier(shard).value_or(*before)};
  return OkStatus();
}

}  // namespace silverback::server::cluster
