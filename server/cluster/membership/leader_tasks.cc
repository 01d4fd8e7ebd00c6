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
      trimmings_(membership.view()->shard_count()),
      ordering_([this](const std::stop_token& stop) {
        Run(stop, [this](Broker& broker, const View& view) {
          Status status = WithContext(EndLeases(broker, view), "cannot end a lease");
          status.Update(WithContext(MakeStreams(broker, view), "cannot make a stream"));
          return status;
        });
      }),
      trimming_([this](const std::stop_token& stop) {
        Run(stop, [&](Broker& broker, const View& view) {
          return WithContext(TrimStreams(broker, view, stop), "cannot trim a stream");
        });
      }) {}

void LeaderTasks::Run(const std::stop_token& stop, Chore chore) {
  Status last_failure;
  for (auto view = membership_.NextView(nullptr, stop); view;
       view = membership_.NextView(view, stop)) {
    const auto first = std::ranges::find_if(view->members(), &Member::is_live);
    const StatusOr<std::shared_ptr<Broker>> broker = membership_.link().broker();
    if (first == view->members().end() || first->id() != membership_.self() || !broker.ok())
      continue;
    const Status status = chore(**broker, *view);
    if (!status.ok() && status != last_failure && !stop.stop_requested())
      Log(Severity::kWarning, "{}", MessageOf(status));
    if (!status.ok()) last_failure = status;
  }
}

Status LeaderTasks::MakeStreams(Broker& broker, const View& view) {
  constexpr size_t kAtOnce = 8;
  std::vector<uint32_t> wanted;
  for (uint32_t shard = 0; shard < view.shard_count(); ++shard) {
    if (!view.TermsOf(shard).has_stream()) wanted.push_back(shard);
  }
  if (wanted.empty()) return OkStatus();
  SB_RETURN_IF_ERROR(Executor(kAtOnce).ParallelFor(wanted.size(), kAtOnce, [&](size_t i) {
    const uint64_t epoch = view.TermsOf(wanted[i]).epoch();
    if (epoch > 1)
      SB_RETURN_IF_ERROR(
          broker.DeleteStream(StreamNames(membership_.cluster(), wanted[i], epoch - 1).stream));
    return broker.CreateStream(StreamNames(membership_.cluster(), wanted[i], epoch));
  }));
  return membership_.Amend([&](wire::Charter& charter) {
    for (const uint32_t shard : wanted) {
      wire::Charter::Shard& terms = *charter.mutable_shards(static_cast<int>(shard));
      if (terms.epoch() == view.TermsOf(shard).epoch()) terms.set_has_stream(true);
    }
    return OkStatus();
  });
}

// The verdict goes into the record, so that all nodes agree on it. A renewal that comes first wins,
// and a later one undoes it.
Status LeaderTasks::EndLeases(Broker& broker, const View& view) {
  const std::string bucket = MembersBucket(membership_.cluster());
  for (const Member& member : view.members()) {
    if (IsDispensable(view, member)) {
      SB_RETURN_IF_ERROR(broker.Erase(bucket, member.revision));
      Log(Severity::kInfo, "the node {} is no longer a member", member.id());
      membership_.Hurry();
    } else if (!member.record.has_lapsed() &&
               member.silence >= std::max(kSilence, Wait(member.record.lease_ms()))) {
      wire::Member record = member.record;
      record.set_has_lapsed(true);
      SB_RETURN_IF_ERROR(
          broker.Put(bucket, member.id(), record.SerializeAsString(), member.revision));
      Log(Severity::kWarning, "the lease of the node {} has run out; its shards go to others",
          member.id());
      membership_.Hurry();
    }
  }
  return OkStatus();
}

Status LeaderTasks::TrimStreams(Broker& broker, const View& view, const std::stop_token& stop) {
  constexpr Wait kBetweenTrims{5000};
  if (Ticker::now() < next_trim_) return OkStatus();
  const Ticker::time_point stale_at = Ticker::now() + kSilence;
  const Interrupt interrupt = [&] {
    return stop.stop_requested() || Ticker::now() > stale_at
               ? absl::CancelledError("the view is old")
               : OkStatus();
  };
  Status status;
  // From any shard on, as a slow one may use up the time.
  for (uint64_t turn = RandomId() % view.shard_count(), end = turn + view.shard_count();
       turn < end && interrupt().ok(); ++turn) {
    const auto shard = static_cast<uint32_t>(turn % view.shard_count());
    const storage::Position point{view.TermsOf(shard).epoch(), TrimPointOf(view, shard), 0};
    if (point.sequence > 1 && point > trimmings_[shard].own_fence)
      status.Update(Trim(broker, view, shard, point, interrupt));
  }
  next_trim_ = Ticker::now() + kBetweenTrims;
  return status;
}

// A broker's crash may turn this into a purge of the whole stream as it is now. So it is done only
// right after every copy has put all of that on its disk.
Status LeaderTasks::Trim(Broker& broker, const View& view, uint32_t shard, storage::Position point,
                         const Interrupt& interrupt) {
  // Whatever keeps a fence from getting through is reported elsewhere.
  const StatusOr<storage::Position> before = publisher_.Fence(shard);
  if (!before.ok()) return OkStatus();
  wire::AskRequest request;
  request.set_shard(shard);
  *request.mutable_fence() = ToWire(*before);
  request.mutable_sync();
  for (const Member* holder : view.ServersOf(shard)) {
    const Status synced = router_.AskNode(*holder, request, interrupt).status();
    if (synced.ok()) continue;
    // Once is usual for a node that is busy or restarts.
    constexpr uint32_t kFirstWarning = 3;
    constexpr uint32_t kBetweenWarnings = 100;
    if (++trimmings_[shard].put_off % kBetweenWarnings == kFirstWarning) {
      Log(Severity::kWarning, "the stream of shard {} grows, as trimming waits for {}: {}", shard,
          holder->id(), MessageOf(synced));
    }
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(broker.TrimBelow(StreamNames(membership_.cluster(), shard, point.epoch).stream,
                                      point.sequence));
  // This leaves an entry in any case, by which copies can know the stream.
  trimmings_[shard] = {publisher_.Fence(shard).value_or(*before)};
  return OkStatus();
}

}  // namespace silverback::server::cluster
