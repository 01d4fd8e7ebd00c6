#include "silverback/server/cluster/membership/config_syncer.h"

#include "silverback/base/logging.h"

namespace silverback::server::cluster {

ConfigSyncer::ConfigSyncer(Membership& membership, ReplicaSet& replicas)
    : membership_(membership),
      replicas_(replicas),
      is_new_node_(!replicas.folder().saved().has_config()),
      state_(replicas.folder().saved()) {
  ApplyPolicies(state_.config().policies());
}

Status ConfigSyncer::Sync() {
  const MutexLock lock(mutex_);
  const Membership::ViewPtr view = membership_.view();
  ApplyPolicies(view->config().policies());
  replicas_.SetConfigVersion(view->config().version());
  wire::NodeState state = state_;
  *state.mutable_config() = view->config();
  state.clear_members();
  for (const Member& member : view->members()) {
    wire::Member& saved = *state.add_members();
    saved.set_node_id(member.id());
    saved.set_address(member.record.address());
    saved.set_replication_factor(member.record.replication_factor());
    saved.set_lease_ms(member.record.lease_ms());
    saved.set_has_lapsed(member.record.has_lapsed());
    saved.set_feature_level(member.record.feature_level());
    for (const ReplicaReport& report : member.record.replica_reports()) {
      if (member.ReplicaOf(report.shard()) == nullptr) continue;
      saved.add_replica_reports()->set_shard(report.shard());
      saved.mutable_replica_reports()->rbegin()->set_state(v1::ShardCopy::STATE_CATCHING_UP);
    }
  }
  return Save(state);
}

void ConfigSyncer::ApplyPolicies(const std::string& policies) {
  if (policies == applied_policies_) return;
  applied_policies_ = policies;
  StatusOr<SettingsFile> file = ParseSettingsFile("the cluster's policies", policies);
  if (!file.ok())
    return Log(Severity::kError, "the old policies stay: {}", MessageOf(file.status()));
  Log(Severity::kInfo, "the cluster has {} policies", file->policies.size());
  replicas_.SetPolicies(std::move(file->policies));
}

Status ConfigSyncer::Save(const wire::NodeState& state) {
  if (state.SerializeAsString() == state_.SerializeAsString()) return OkStatus();
  SB_RETURN_IF_ERROR(NodeFolder::Save(state, replicas_.folder().path()));
  state_ = state;
  return OkStatus();
}

Status ConfigSyncer::ProposePolicies(const std::optional<std::string>& file_policies, bool always) {
  if (!file_policies) return OkStatus();
  if (file_policies->size() > kMaxEntryBytes / 2)
    return Invalid("a cluster's policies may have {} bytes", kMaxEntryBytes / 2);
  const wire::NodeState seen = state();
  const bool is_first_read = !seen.has_file_policies();
  const bool is_edited = is_first_read ? !is_new_node_ : seen.file_policies() != *file_policies;
  const auto overrides = [&](const wire::ClusterConfig& config) {
    return always || is_edited || !config.has_policies();
  };
  if (overrides(membership_.view()->config())) {
    SB_RETURN_IF_ERROR(membership_.UpdateConfig([&](wire::ClusterConfig& config) {
      if (!overrides(config) || (config.has_policies() && config.policies() == *file_policies))
        return OkStatus();
      config.set_policies(*file_policies);
      config.set_policies_version(config.version() + 1);
      return OkStatus();
    }));
    SB_RETURN_IF_ERROR(Sync());
  }
  const MutexLock lock(mutex_);
  if (applied_policies_ != *file_policies) {
    Log(Severity::kWarning,
        "the cluster's policies are not those of this node's settings file; `silverback policies "
        "reload` "
        "on this node would make them so");
  }
  wire::NodeState state = state_;
  state.set_file_policies(*file_policies);
  return Save(state);
}

wire::NodeState ConfigSyncer::state() const {
  const MutexLock lock(mutex_);
  return state_;
}

}  // namespace silverback::server::cluster
