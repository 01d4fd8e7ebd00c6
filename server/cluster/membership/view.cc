#include "silverback/server/cluster/membership/view.h"

#include <fmt/format.h>

#include <algorithm>

#include "silverback/server/cluster/membership/placement.h"

namespace silverback::server::cluster {

bool HasStopped(const CopyReport& copy) {
  return copy.state() == v1::ShardCopy::STATE_GAP || copy.state() == v1::ShardCopy::STATE_RESET ||
         copy.state() == v1::ShardCopy::STATE_STUCK;
}

const CopyReport* Member::ReportOn(uint32_t shard) const {
  const auto found = std::ranges::find(record.copies(), shard, &CopyReport::shard);
  return found == record.copies().end() ? nullptr : &*found;
}

const CopyReport* Member::CopyOf(uint32_t shard) const {
  const CopyReport* const copy = ReportOn(shard);
  return copy == nullptr || copy->state() == v1::ShardCopy::STATE_COPYING ? nullptr : copy;
}

View::View(wire::Charter charter, std::vector<Member> members)
    : charter_(std::move(charter)), members_(std::move(members)) {
  std::ranges::sort(members_, {}, &Member::id);
  std::vector<std::string> willing;
  std::vector<std::string> drained;
  for (const Member& member : members_) {
    if (member.record.has_lapsed()) continue;
    (IsDrained(member.id()) ? drained : willing).push_back(member.id());
    replicas_ = std::max(replicas_, member.record.replicas());
  }
  owners_ = PlaceShards(willing.empty() ? drained : willing, shard_count(), replicas_);
}

const Member* View::Find(std::string_view id) const {
  const auto found = std::ranges::find(members_, id, &Member::id);
  return found == members_.end() ? nullptr : &*found;
}

bool View::IsDrained(std::string_view id) const {
  return std::ranges::count(charter_.drained(), id) > 0;
}

bool View::Owns(std::string_view id, uint32_t shard) const {
  return std::ranges::count(owners_[shard], id) > 0;
}

bool View::Serves(const Member& member, uint32_t shard) const {
  const CopyReport* const copy = member.CopyOf(shard);
  return member.is_live() && copy != nullptr &&
         copy->position().epoch() == TermsOf(shard).epoch() &&
         (copy->state() == v1::ShardCopy::STATE_SERVING ||
          copy->state() == v1::ShardCopy::STATE_LEAVING);
}

std::vector<const Member*> View::ServersOf(uint32_t shard) const {
  std::vector<const Member*> servers;
  for (const Member& member : members_) {
    if (Serves(member, shard)) servers.push_back(&member);
  }
  return servers;
}

bool View::IsServedByOwners(uint32_t shard) const {
  return !owners_[shard].empty() && std::ranges::all_of(owners_[shard], [&](const std::string& id) {
    const Member& owner = *Find(id);
    return Serves(owner, shard) && owner.CopyOf(shard)->state() == v1::ShardCopy::STATE_SERVING;
  });
}

bool View::IsReset(uint32_t shard) const {
  return std::ranges::any_of(members_, [&](const Member& member) {
    const CopyReport* const copy = member.CopyOf(shard);
    return member.is_live() && copy != nullptr && copy->state() == v1::ShardCopy::STATE_RESET &&
           copy->position().epoch() == TermsOf(shard).epoch();
  });
}

Status View::CheckWritable(uint32_t shard) const {
  if (IsReset(shard)) {
    return Error(StatusCode::kUnavailable,
                 "the stream of shard {} was reset; see `silverback cluster status`", shard);
  }
  if (!ServersOf(shard).empty()) return OkStatus();
  return Error(StatusCode::kUnavailable,
               "shard {} has no owner that serves it (of {}); see `silverback cluster status`",
               shard, fmt::join(owners_[shard], ", "));
}

}  // namespace silverback::server::cluster
