#include "silverback/server/cluster/membership/view.h"

#include <fmt/format.h>

#include <algorithm>

#include "silverback/server/cluster/membership/placement.h"

namespace silverback::server::cluster {

bool HasStopped(const ReplicaReport& report) {
  return report.state() == v1::ShardCopy::STATE_GAP ||
         report.state() == v1::ShardCopy::STATE_RESET ||
         report.state() == v1::ShardCopy::STATE_STUCK;
}

const ReplicaReport* Member::ReportOn(uint32_t shard) const {
  const auto found = std::ranges::find(record.replica_reports(), shard, &ReplicaReport::shard);
  return found == record.replica_reports().end() ? nullptr : &*found;
}

const ReplicaReport* Member::ReplicaOf(uint32_t shard) const {
  const ReplicaReport* const report = ReportOn(shard);
  return report == nullptr || report->state() == v1::ShardCopy::STATE_COPYING ? nullptr : report;
}

View::View(wire::ClusterConfig config, std::vector<Member> members)
    : config_(std::move(config)), members_(std::move(members)) {
  std::ranges::sort(members_, {}, &Member::id);
  std::vector<std::string> eligible;
  std::vector<std::string> drained;
  for (const Member& member : members_) {
    if (member.record.has_lapsed()) continue;
    (IsDrained(member.id()) ? drained : eligible).push_back(member.id());
    replication_factor_ = std::max(replication_factor_, member.record.replication_factor());
  }
  owners_ = PlaceShards(eligible.empty() ? drained : eligible, shard_count(), replication_factor_);
}

const Member* View::Find(std::string_view id) const {
  const auto found = std::ranges::find(members_, id, &Member::id);
  return found == members_.end() ? nullptr : &*found;
}

bool View::IsDrained(std::string_view id) const {
  return std::ranges::count(config_.drained(), id) > 0;
}

bool View::Owns(std::string_view id, uint32_t shard) const {
  return std::ranges::count(owners_[shard], id) > 0;
}

bool View::Serves(const Member& member, uint32_t shard) const {
  const ReplicaReport* const report = member.ReplicaOf(shard);
  return member.is_live() && report != nullptr &&
         report->position().epoch() == ShardConfigOf(shard).epoch() &&
         (report->state() == v1::ShardCopy::STATE_SERVING ||
          report->state() == v1::ShardCopy::STATE_LEAVING);
}

std::vector<const Member*> View::ServingMembers(uint32_t shard) const {
  std::vector<const Member*> servers;
  for (const Member& member : members_) {
    if (Serves(member, shard)) servers.push_back(&member);
  }
  return servers;
}

bool View::IsServedByOwners(uint32_t shard) const {
  return !owners_[shard].empty() && std::ranges::all_of(owners_[shard], [&](const std::string& id) {
    const Member& owner = *Find(id);
    return Serves(owner, shard) && owner.ReplicaOf(shard)->state() == v1::ShardCopy::STATE_SERVING;
  });
}

bool View::IsReset(uint32_t shard) const {
  return std::ranges::any_of(members_, [&](const Member& member) {
    const ReplicaReport* const report = member.ReplicaOf(shard);
    return member.is_live() && report != nullptr && report->state() == v1::ShardCopy::STATE_RESET &&
           report->position().epoch() == ShardConfigOf(shard).epoch();
  });
}

Status View::CheckWritable(uint32_t shard) const {
  if (IsReset(shard)) {
    return Error(StatusCode::kUnavailable,
                 "the stream of shard {} was reset; see `silverback cluster status`", shard);
  }
  if (!ServingMembers(shard).empty()) return OkStatus();
  return Error(StatusCode::kUnavailable,
               "shard {} has no owner that serves it (of {}); see `silverback cluster status`",
               shard, fmt::join(owners_[shard], ", "));
}

Status View::CheckAllKnow(FeatureLevel level) const {
  for (const Member& member : members_) {
    if (member.record.feature_level() >= static_cast<uint32_t>(level)) continue;
    return Error(StatusCode::kFailedPrecondition,
                 "the node {} {} an older release, and must be upgraded or removed", member.id(),
                 member.is_live() ? "runs" : "last ran");
  }
  return OkStatus();
}

}  // namespace silverback::server::cluster
