#include "silverback/server/cluster/caretaker.h"

#include <algorithm>

#include "silverback/server/cluster/plan.h"
#include "silverback/storage/logging.h"
#include "silverback/storage/parallel.h"

namespace silverback::server::cluster {

Caretaker::Caretaker(Membership& membership)
    : membership_(membership),
      trimmed_(membership.view()->shard_count()),
      thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void Caretaker::Run(const std::stop_token& stop) {
  Status last_failure;
  for (auto view = membership_.NextView(nullptr, stop); view;
       view = membership_.NextView(view, stop)) {
    const auto first = std::ranges::find_if(view->members(), &Member::is_live);
    const StatusOr<std::shared_ptr<Broker>> broker = membership_.link().broker();
    if (first == view->members().end() || first->id() != membership_.self() || !broker.ok())
      continue;
    // Trimming comes first, while the view is fresh.
    Status status = WithContext(TrimStreams(**broker, *view), "cannot trim a stream");
    status.Update(WithContext(EndLeases(**broker, *view), "cannot end a lease"));
    status.Update(WithContext(MakeStreams(**broker, *view), "cannot make a stream"));
    if (!status.ok() && status != last_failure && !stop.stop_requested())
      Log(Severity::kWarning, "{}", MessageOf(status));
    if (!status.ok()) last_failure = status;
  }
}

Status Caretaker::MakeStreams(Broker& broker, const View& view) {
  constexpr size_t kAtOnce = 8;
  std::vector<uint32_t> wanted;
  for (uint32_t shard = 0; shard < view.shard_count(); ++shard) {
    if (!view.TermsOf(shard).has_stream()) wanted.push_back(shard);
  }
  if (wanted.empty()) return OkStatus();
  SB_RETURN_IF_ERROR(storage::ParallelFor(wanted.size(), kAtOnce, [&](size_t i) {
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
Status Caretaker::EndLeases(Broker& broker, const View& view) {
  const std::string bucket = MembersBucket(membership_.cluster());
  for (const Member& member : view.members()) {
    if (IsDispensable(view, member)) {
      SB_RETURN_IF_ERROR(broker.Erase(bucket, member.id(), member.revision));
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

Status Caretaker::TrimStreams(Broker& broker, const View& view) {
  constexpr Wait kBetweenTrims{5000};
  if (Ticker::now() < next_trim_) return OkStatus();
  next_trim_ = Ticker::now() + kBetweenTrims;
  for (uint32_t shard = 0; shard < view.shard_count(); ++shard) {
    const storage::Position point{view.TermsOf(shard).epoch(), TrimPointOf(view, shard), 0};
    if (point <= trimmed_[shard] || view.IsReset(shard)) continue;
    const std::string stream = StreamNames(membership_.cluster(), shard, point.epoch).stream;
    const Status status = broker.TrimBelow(stream, point.sequence);
    if (absl::IsNotFound(status)) continue;
    SB_RETURN_IF_ERROR(status);
    trimmed_[shard] = point;
  }
  return OkStatus();
}

}  // namespace silverback::server::cluster
