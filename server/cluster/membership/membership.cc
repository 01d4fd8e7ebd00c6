#include "silverback/server/cluster/membership/membership.h"

#include <algorithm>
#include <thread>

#include "silverback/base/logging.h"

namespace silverback::server::cluster {
namespace {

std::vector<Member> MembersOf(const wire::NodeState& saved) {
  std::vector<Member> members;
  members.reserve(saved.members().size());
  for (const wire::Member& record : saved.members())
    members.push_back({record, 0, kLivenessTimeout});
  return members;
}

StatusOr<wire::ClusterConfig> ParseConfig(const BrokerMessage& stored) {
  wire::ClusterConfig config;
  if (config.ParseFromString(stored.data) && config.cluster_id() != 0 && !config.shards().empty() &&
      config.shards().size() <= static_cast<int>(kMaxClusterShards)) {
    return config;
  }
  return Error(StatusCode::kFailedPrecondition,
               "the brokers hold a cluster configuration that Silverback did not write");
}

wire::ClusterConfig NewConfig(uint32_t shard_count) {
  wire::ClusterConfig config;
  config.set_cluster_id(RandomId());
  config.set_version(1);
  for (uint32_t shard = 0; shard < shard_count; ++shard) config.add_shards()->set_epoch(1);
  return config;
}

bool IsMissing(const Status& status) {
  return absl::IsNotFound(status) || absl::IsOutOfRange(status);
}

void LogChanges(const View& before, const View& after, std::string_view self) {
  for (const Member& member : after.members()) {
    if (member.id() == self) continue;
    const Member* const earlier = before.Find(member.id());
    const bool was_live = earlier != nullptr && earlier->is_live();
    if (member.is_live() && !was_live)
      Log(Severity::kInfo, "the node {} is live, at {}", member.id(), member.record.address());
    if (!member.is_live() && was_live) {
      Log(member.record.has_stopped() ? Severity::kInfo : Severity::kWarning, "the node {} has {}",
          member.id(), member.record.has_stopped() ? "stopped" : "fallen silent");
    }
  }
}

}  // namespace

Membership::Membership(BrokerConnector& connector, const ClusterSettings& settings,
                       const std::string& address, const wire::NodeState& saved,
                       std::optional<uint32_t> shard_count)
    : connector_(connector),
      cluster_(settings.name),
      shard_count_(shard_count),
      view_(std::make_shared<View>(saved.config(), MembersOf(saved))) {
  identity_.set_node_id(settings.node_id);
  identity_.set_folder_id(saved.folder_id());
  identity_.set_address(address);
  identity_.set_replication_factor(settings.replicas);
  identity_.set_lease_ms(settings.lease.count());
  identity_.set_feature_level(static_cast<uint32_t>(kOwnFeatureLevel));
}

void Membership::Start(Reporter report) {
  report_ = std::move(report);
  thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
}

void Membership::Stop() {
  if (!thread_.joinable()) return;
  thread_ = {};
  const StatusOr<std::shared_ptr<Broker>> broker = connector_.broker();
  const MutexLock lock(heartbeat_mutex_);
  if (broker.ok() && heartbeat_status().ok())
    RenewLease(**broker, /*has_stopped=*/true).IgnoreError();
}

Membership::ViewPtr Membership::view() const {
  const MutexLock lock(mutex_);
  return view_;
}

Membership::ViewPtr Membership::NextView(const ViewPtr& last, const std::stop_token& stop) const {
  const MutexLock lock(mutex_);
  changed_.wait(mutex_, stop, [&] {
    mutex_.AssumeHeld();
    return heartbeat_status_.ok() && view_ != last;
  });
  return stop.stop_requested() ? nullptr : view_;
}

Membership::ViewPtr Membership::AwaitView(absl::FunctionRef<bool(const View&)> condition,
                                          SteadyClock::time_point deadline) const {
  const MutexLock lock(mutex_);
  changed_.wait_until(mutex_, deadline, [&] {
    mutex_.AssumeHeld();
    return condition(*view_);
  });
  return view_;
}

Status Membership::heartbeat_status() const {
  const MutexLock lock(mutex_);
  return heartbeat_status_;
}

bool Membership::has_had_heartbeat() const {
  const MutexLock lock(mutex_);
  return has_had_heartbeat_;
}

bool Membership::is_live() const {
  const MutexLock lock(mutex_);
  return SteadyClock::now() < live_until_;
}

void Membership::RequestHeartbeat() {
  const MutexLock lock(mutex_);
  is_heartbeat_requested_ = true;
  changed_.notify_all();
}

void Membership::Run(const std::stop_token& stop) {
  constexpr Milliseconds kMinHeartbeatInterval = kHeartbeatInterval / 10;
  SteadyClock::time_point last_success = SteadyClock::now();
  while (!stop.stop_requested()) {
    const Status status = Refresh();
    const StatusOr<std::shared_ptr<Broker>> broker = connector_.broker();
    if (!broker.ok() || !absl::IsUnavailable(status)) last_success = SteadyClock::now();
    if (broker.ok() && SteadyClock::now() - last_success > kBrokerElectionTimeout) {
      (*broker)->Close();
      last_success = SteadyClock::now();
    }
    Pause(stop, kMinHeartbeatInterval);
    const MutexLock lock(mutex_);
    if (broker.ok()) {
      changed_.wait_for(mutex_, stop, kHeartbeatInterval - kMinHeartbeatInterval, [&] {
        mutex_.AssumeHeld();
        return is_heartbeat_requested_;
      });
    }
    is_heartbeat_requested_ = false;
  }
}

Status Membership::Refresh() {
  const MutexLock heartbeat_lock(heartbeat_mutex_);
  const StatusOr<std::shared_ptr<Broker>> broker = connector_.broker();
  const StatusOr<ViewPtr> fresh = broker.ok() ? Heartbeat(**broker) : broker.status();
  if (fresh.ok()) LogChanges(*view(), **fresh, self());
  const MutexLock lock(mutex_);
  if (fresh.ok()) view_ = *fresh;
  RecordHeartbeat(fresh.status());
  changed_.notify_all();
  return heartbeat_status_;
}

void Membership::RecordHeartbeat(const Status& status) {
  if (has_had_heartbeat_ &&
      (status.ok() != heartbeat_status_.ok() ||
       absl::IsFailedPrecondition(status) != absl::IsFailedPrecondition(heartbeat_status_))) {
    if (status.ok()) {
      Log(Severity::kInfo, "in touch with the cluster again");
    } else {
      Log(Severity::kError, "out of touch with the cluster: {}", MessageOf(status));
    }
  }
  has_had_heartbeat_ |= status.ok();
  if (status.ok()) live_until_ = SteadyClock::now() + kLivenessTimeout;
  heartbeat_status_ = status;
}

// A heartbeat writes this node's record before it reads the others. So if two nodes announce
// something at the same time, at least one of them sees the other's announcement.
StatusOr<Membership::ViewPtr> Membership::Heartbeat(Broker& broker) {
  const SteadyClock::time_point now = SteadyClock::now();
  const Milliseconds elapsed =
      std::min(2 * kHeartbeatInterval,
               std::chrono::round<Milliseconds>(now - std::exchange(last_heartbeat_, now)));
  SB_ASSIGN_OR_RETURN(wire::ClusterConfig config, ReadConfig(broker));
  if (shard_count_ && std::cmp_not_equal(*shard_count_, config.shards_size())) {
    return Error(StatusCode::kFailedPrecondition,
                 "the cluster has {} shards, which cannot be changed to {}", config.shards_size(),
                 *shard_count_);
  }
  SB_RETURN_IF_ERROR(CheckIdIsUnique(broker, elapsed));
  SB_RETURN_IF_ERROR(RenewLease(broker, /*has_stopped=*/false));

  SB_ASSIGN_OR_RETURN(std::vector<Member> members, ReadMembers(broker, elapsed));
  return std::make_shared<View>(std::move(config), std::move(members));
}

// If the brokers have lost the configuration or its latest changes, this node writes its own back.
// Lost streams are not recreated: the operator decides that, with `cluster resume`.
StatusOr<wire::ClusterConfig> Membership::ReadConfig(Broker& broker) {
  const std::string bucket = SettingsBucket(cluster_);
  const ViewPtr known = view();
  const bool is_new = known->shard_count() == 0;
  const StatusOr<BrokerMessage> stored = broker.Get(bucket, kConfigKey);
  if (absl::IsNotFound(stored.status())) SB_RETURN_IF_ERROR(broker.CreateBucket(bucket));
  if (!IsMissing(stored.status())) {
    SB_RETURN_IF_ERROR(stored.status());
    SB_ASSIGN_OR_RETURN(wire::ClusterConfig config, ParseConfig(*stored));
    if (!is_new && config.cluster_id() != known->config().cluster_id()) {
      return Error(StatusCode::kFailedPrecondition,
                   "the data folder belongs to another cluster than the one that these brokers "
                   "know as '{}'; if a new node has "
                   "founded that on brokers that were empty, stop it, empty its folder and the "
                   "brokers, and start it last",
                   cluster_);
    }
    if (config.version() >= known->config().version()) return config;
  }
  if (is_new) {
    if (!bootstrap_at_) bootstrap_at_ = SteadyClock::now() + 2 * kHeartbeatInterval;
    if (SteadyClock::now() < *bootstrap_at_)
      return absl::AbortedError("it waits for nodes that have the cluster configuration");
  } else if (!stored.ok()) {
    SB_RETURN_IF_ERROR(RestoreMembers(broker, *known));
  }
  const wire::ClusterConfig config =
      is_new ? NewConfig(shard_count_.value_or(kDefaultClusterShards)) : known->config();
  SB_RETURN_IF_ERROR(broker.Put(bucket, kConfigKey, config.SerializeAsString(),
                                stored.ok() ? stored->sequence : 0));
  if (is_new) {
    Log(Severity::kInfo, "founded the cluster '{}', with {} shards", cluster_,
        config.shards_size());
  } else {
    Log(Severity::kWarning, "the brokers had lost the cluster configuration, and got this node's");
  }
  return config;
}

// Writes the last known members back to brokers that have lost them. Otherwise the first node to
// return would own every shard, and nobody would know of the replicas on nodes that stay away.
Status Membership::RestoreMembers(Broker& broker, const View& known) const {
  const std::string bucket = MembersBucket(cluster_);
  SB_RETURN_IF_ERROR(broker.CreateBucket(bucket));
  for (const Member& member : known.members()) {
    wire::Member record = member.record;
    record.set_has_stopped(true);
    const Status status =
        broker.Put(bucket, member.id(), record.SerializeAsString(), /*revision=*/0);
    if (!absl::IsAborted(status)) SB_RETURN_IF_ERROR(status);
  }
  return OkStatus();
}

// Fails while a node with another data folder holds a lease under this id. A node with a new disk
// takes over its old id once that lease has been silent for kLivenessTimeout.
Status Membership::CheckIdIsUnique(Broker& broker, Milliseconds elapsed) {
  const StatusOr<BrokerMessage> stored = broker.Get(MembersBucket(cluster_), self());

  if (absl::IsNotFound(stored.status())) return broker.CreateBucket(MembersBucket(cluster_));
  if (absl::IsOutOfRange(stored.status())) return OkStatus();
  SB_RETURN_IF_ERROR(stored.status());
  wire::Member other;
  if (other.ParseFromString(stored->data) && other.folder_id() != identity_.folder_id() &&
      !other.has_stopped() && !other.has_lapsed()) {
    const bool has_changed = stored->sequence != duplicate_.revision;
    duplicate_renews_ |= has_changed && duplicate_.revision != 0;
    duplicate_ = {stored->sequence, has_changed ? Milliseconds(0) : duplicate_.silence + elapsed};
    if (duplicate_.silence < kLivenessTimeout) {
      return Error(duplicate_renews_ ? StatusCode::kFailedPrecondition : StatusCode::kAborted,
                   "the node at {} has the --node-id {} too", other.address(), self());
    }
  }
  duplicate_ = {};
  duplicate_renews_ = false;
  return OkStatus();
}

Status Membership::RenewLease(Broker& broker, bool has_stopped) {
  wire::Member record = identity_;
  record.set_has_stopped(has_stopped);
  report_(record);
  return broker.Put(MembersBucket(cluster_), self(), record.SerializeAsString(), std::nullopt);
}

StatusOr<std::vector<Member>> Membership::ReadMembers(Broker& broker, Milliseconds elapsed) {
  const std::string bucket = MembersBucket(cluster_);
  SB_ASSIGN_OR_RETURN(const std::vector<std::string> ids, broker.Keys(bucket));
  std::vector<Member> members;
  std::map<std::string, ObservedLease> observed;
  for (const std::string& id : ids) {
    const StatusOr<BrokerMessage> stored = broker.Get(bucket, id);
    // The leader may have just removed this member. The next heartbeat will show that.
    if (absl::IsOutOfRange(stored.status()))
      return absl::AbortedError("the members changed while they were read");
    SB_RETURN_IF_ERROR(stored.status());
    Member member{{}, stored->sequence};
    if (!member.record.ParseFromString(stored->data) || member.id() != id) continue;
    if (const ObservedLease& last = observed_[id]; last.revision == member.revision)
      member.silence = last.silence + elapsed;
    observed[id] = {member.revision, member.silence};
    members.push_back(std::move(member));
  }
  if (!observed.contains(self()))
    return absl::AbortedError("the brokers do not show this node's lease yet");
  observed_ = std::move(observed);
  return members;
}

Status Membership::UpdateConfig(absl::FunctionRef<Status(wire::ClusterConfig&)> change) {
  const std::string bucket = SettingsBucket(cluster_);
  const auto attempt = [&] {
    SB_RETURN_IF_ERROR(Refresh());
    SB_ASSIGN_OR_RETURN(const std::shared_ptr<Broker> broker, connector_.broker());
    SB_ASSIGN_OR_RETURN(const BrokerMessage stored, broker->Get(bucket, kConfigKey));
    SB_ASSIGN_OR_RETURN(wire::ClusterConfig config, ParseConfig(stored));
    SB_RETURN_IF_ERROR(change(config));
    if (config.SerializeAsString() == stored.data) return OkStatus();
    config.set_version(config.version() + 1);
    SB_RETURN_IF_ERROR(
        broker->Put(bucket, kConfigKey, config.SerializeAsString(), stored.sequence));
    // The change is stored, and a later heartbeat will show it if this one fails.
    Refresh().IgnoreError();
    return OkStatus();
  };
  constexpr int kMaxAttempts = 10;
  Status status = attempt();
  for (int attempts = 1; absl::IsAborted(status) && attempts < kMaxAttempts; ++attempts) {
    // Until the write that won has been replicated, every attempt would read the old revision.
    std::this_thread::sleep_for(Milliseconds(10 * attempts));
    status = attempt();
  }
  return status;
}

}  // namespace silverback::server::cluster
