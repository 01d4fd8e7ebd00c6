#include "silverback/server/cluster/membership/state_keeper.h"

#include "silverback/base/logging.h"

namespace silverback::server::cluster {

StateKeeper::StateKeeper(Membership& membership, ReplicaSet& replicas)
    : membership_(membership),
      replicas_(replicas),
      joined_just_now_(!replicas.folder().saved().has_charter()),
      state_(replicas.folder().saved()) {
  Enact(state_.charter().policies());
}

Status StateKeeper::Follow() {
  const std::lock_guard lock(mutex_);
  const Membership::ViewPtr view = membership_.view();
  Enact(view->charter().policies());
  replicas_.NoteCharterVersion(view->charter().version());
  wire::NodeState state = state_;
  *state.mutable_charter() = view->charter();
  state.clear_members();
  for (const Member& member : view->members()) {
    wire::Member& saved = *state.add_members();
    saved.set_node_id(member.id());
    saved.set_address(member.record.address());
    saved.set_replicas(member.record.replicas());
    saved.set_lease_ms(member.record.lease_ms());
    saved.set_has_lapsed(member.record.has_lapsed());
    for (const CopyReport& copy : member.record.copies()) {
      if (member.CopyOf(copy.shard()) == nullptr) continue;
      saved.add_copies()->set_shard(copy.shard());
      saved.mutable_copies()->rbegin()->set_state(v1::ShardCopy::STATE_CATCHING_UP);
    }
  }
  return Save(state);
}

void StateKeeper::Enact(const std::string& policies) {
  if (policies == enacted_) return;
  enacted_ = policies;
  StatusOr<SettingsFile> file = ParseSettingsFile("the cluster's policies", policies);
  if (!file.ok())
    return Log(Severity::kError, "the old policies stay: {}", MessageOf(file.status()));
  Log(Severity::kInfo, "the cluster has {} policies", file->policies.size());
  replicas_.SetPolicies(std::move(file->policies));
}

Status StateKeeper::Save(const wire::NodeState& state) {
  if (state.SerializeAsString() == state_.SerializeAsString()) return OkStatus();
  SB_RETURN_IF_ERROR(NodeFolder::Save(state, replicas_.folder().path()));
  state_ = state;
  return OkStatus();
}

Status StateKeeper::Offer(const std::optional<std::string>& file_policies, bool always) {
  if (!file_policies) return OkStatus();
  if (file_policies->size() > kMaxEntryBytes / 2)
    return Invalid("a cluster's policies may have {} bytes", kMaxEntryBytes / 2);
  const wire::NodeState seen = state();
  const bool is_first_sight = !seen.has_file_policies();
  const bool is_edited =
      is_first_sight ? !joined_just_now_ : seen.file_policies() != *file_policies;
  const auto prevails = [&](const wire::Charter& charter) {
    return always || is_edited || !charter.has_policies();
  };
  if (prevails(membership_.view()->charter())) {
    SB_RETURN_IF_ERROR(membership_.Amend([&](wire::Charter& charter) {
      if (!prevails(charter) || (charter.has_policies() && charter.policies() == *file_policies))
        return OkStatus();
      charter.set_policies(*file_policies);
      charter.set_policies_version(charter.version() + 1);
      return OkStatus();
    }));
    SB_RETURN_IF_ERROR(Follow());
  }
  const std::lock_guard lock(mutex_);
  if (enacted_ != *file_policies) {
    Log(Severity::kWarning,
        "the cluster's policies are not those of this node's settings file; `silverback policies "
        "reload` "
        "on this node would make them so");
  }
  wire::NodeState state = state_;
  state.set_file_policies(*file_policies);
  return Save(state);
}

wire::NodeState StateKeeper::state() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

}  // namespace silverback::server::cluster
