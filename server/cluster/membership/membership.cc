#include "silverback/server/cluster/membership/membership.h"

#include <algorithm>

#include "silverback/base/logging.h"

namespace silverback::server::cluster {
namespace {

std::vector<Member> MembersOf(const wire::NodeState& saved) {
  std::vector<Member> members;
  members.reserve(saved.members().size());
  for (const wire::Member& record : saved.members()) members.push_back({record, 0, kSilence});
  return members;
}

StatusOr<wire::Charter> ParseCharter(const Stored& stored) {
  wire::Charter charter;
  if (charter.ParseFromString(stored.data) && charter.cluster_id() != 0 &&
      !charter.shards().empty() && charter.shards().size() <= static_cast<int>(kMaxClusterShards)) {
    return charter;
  }
  return Error(StatusCode::kFailedPrecondition,
               "the brokers hold a charter that Silverback did not write");
}

wire::Charter NewCharter(uint32_t shard_count) {
  wire::Charter charter;
  charter.set_cluster_id(RandomId());
  charter.set_version(1);
  for (uint32_t shard = 0; shard < shard_count; ++shard) charter.add_shards()->set_epoch(1);
  return charter;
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

Membership::Membership(Link& link, const ClusterSettings& settings, const std::string& address,
                       const wire::NodeState& saved, std::optional<uint32_t> shard_count)
    : link_(link),
      cluster_(settings.name),
      shard_count_(shard_count),
      view_(std::make_shared<View>(saved.charter(), MembersOf(saved))) {
  identity_.set_node_id(settings.node_id);
  identity_.set_folder_id(saved.folder_id());
  identity_.set_address(address);
  identity_.set_replicas(settings.replicas);
  identity_.set_lease_ms(settings.lease.count());
}

void Membership::Start(Reporter report) {
  report_ = std::move(report);
  thread_ = std::jthread([this](const std::stop_token& stop) { Run(stop); });
}

void Membership::Stop() {
  if (!thread_.joinable()) return;
  thread_ = {};
  const StatusOr<std::shared_ptr<Broker>> broker = link_.broker();
  const std::lock_guard lock(beat_mutex_);
  if (broker.ok() && contact().ok()) Renew(**broker, /*has_stopped=*/true).IgnoreError();
}

Membership::ViewPtr Membership::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

Membership::ViewPtr Membership::NextView(const ViewPtr& last, const std::stop_token& stop) const {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, stop, [&] { return contact_.ok() && view_ != last; });
  return stop.stop_requested() ? nullptr : view_;
}

Membership::ViewPtr Membership::AwaitView(absl::FunctionRef<bool(const View&)> is_good,
                                          Ticker::time_point deadline) const {
  std::unique_lock lock(mutex_);
  changed_.wait_until(lock, deadline, [&] { return is_good(*view_); });
  return view_;
}

Status Membership::contact() const {
  const std::lock_guard lock(mutex_);
  return contact_;
}

bool Membership::has_had_contact() const {
  const std::lock_guard lock(mutex_);
  return has_had_contact_;
}

void Membership::Hurry() {
  const std::lock_guard lock(mutex_);
  is_hurried_ = true;
  changed_.notify_all();
}

void Membership::Run(const std::stop_token& stop) {
  constexpr Wait kShortestBeat = kBeat / 10;
  Ticker::time_point last_success = Ticker::now();
  while (!stop.stop_requested()) {
    const Status status = Refresh();
    const StatusOr<std::shared_ptr<Broker>> broker = link_.broker();
    if (!broker.ok() || !absl::IsUnavailable(status)) last_success = Ticker::now();
    if (broker.ok() && Ticker::now() - last_success > kBrokerTimeout) {
      (*broker)->Close();
      last_success = Ticker::now();
    }
    Pause(stop, kShortestBeat);
    std::unique_lock lock(mutex_);
    if (broker.ok())
      changed_.wait_for(lock, stop, kBeat - kShortestBeat, [&] { return is_hurried_; });
    is_hurried_ = false;
  }
}

Status Membership::Refresh() {
  const std::lock_guard beat_lock(beat_mutex_);
  const StatusOr<std::shared_ptr<Broker>> broker = link_.broker();
  const StatusOr<ViewPtr> fresh = broker.ok() ? Beat(**broker) : broker.status();
  if (fresh.ok()) LogChanges(*view(), **fresh, self());
  const std::lock_guard lock(mutex_);
  if (fresh.ok()) view_ = *fresh;
  NoteContact(fresh.status());
  changed_.notify_all();
  return contact_;
}

void Membership::NoteContact(const Status& status) {
  if (has_had_contact_ &&
      (status.ok() != contact_.ok() ||
       absl::IsFailedPrecondition(status) != absl::IsFailedPrecondition(contact_))) {
    if (status.ok()) {
      Log(Severity::kInfo, "in touch with the cluster again");
    } else {
      Log(Severity::kError, "out of touch with the cluster: {}", MessageOf(status));
    }
  }
  has_had_contact_ |= status.ok();
  contact_ = status;
}

// It writes before it reads. So of two nodes that each announce something, one sees the other's.
StatusOr<Membership::ViewPtr> Membership::Beat(Broker& broker) {
  const Ticker::time_point now = Ticker::now();
  const Wait elapsed =
      std::min(2 * kBeat, std::chrono::round<Wait>(now - std::exchange(last_beat_, now)));
  SB_ASSIGN_OR_RETURN(wire::Charter charter, ReadCharter(broker));
  if (shard_count_ && std::cmp_not_equal(*shard_count_, charter.shards_size())) {
    return Error(StatusCode::kFailedPrecondition,
                 "the cluster has {} shards, which cannot be changed to {}", charter.shards_size(),
                 *shard_count_);
  }
  SB_RETURN_IF_ERROR(CheckIdIsOurs(broker, elapsed));
  SB_RETURN_IF_ERROR(Renew(broker, /*has_stopped=*/false));

  SB_ASSIGN_OR_RETURN(std::vector<Member> members, ReadMembers(broker, elapsed));
  return std::make_shared<View>(std::move(charter), std::move(members));
}

// Brokers that have lost the charter, or its last changes, get it back from a node. Streams are
// another matter: making one anew is for the operator to decide.
StatusOr<wire::Charter> Membership::ReadCharter(Broker& broker) {
  const std::string bucket = SettingsBucket(cluster_);
  const ViewPtr known = view();
  const bool is_new = known->shard_count() == 0;
  const StatusOr<Stored> stored = broker.Get(bucket, kCharterKey);
  if (absl::IsNotFound(stored.status())) SB_RETURN_IF_ERROR(broker.CreateBucket(bucket));
  if (!IsMissing(stored.status())) {
    SB_RETURN_IF_ERROR(stored.status());
    SB_ASSIGN_OR_RETURN(wire::Charter charter, ParseCharter(*stored));
    if (!is_new && charter.cluster_id() != known->charter().cluster_id()) {
      return Error(StatusCode::kFailedPrecondition,
                   "the data folder belongs to another cluster than the one that these brokers "
                   "know as '{}'; if a new node has "
                   "founded that on brokers that were empty, stop it, empty its folder and the "
                   "brokers, and start it last",
                   cluster_);
    }
    if (charter.version() >= known->charter().version()) return charter;
  }
  if (is_new) {
    if (!found_at_) found_at_ = Ticker::now() + 2 * kBeat;
    if (Ticker::now() < *found_at_)
      return absl::AbortedError("it waits for nodes that have the charter");
  } else if (!stored.ok()) {
    SB_RETURN_IF_ERROR(PutMembersBack(broker, *known));
  }
  const wire::Charter charter =
      is_new ? NewCharter(shard_count_.value_or(kDefaultClusterShards)) : known->charter();
  SB_RETURN_IF_ERROR(broker.Put(bucket, kCharterKey, charter.SerializeAsString(),
                                stored.ok() ? stored->sequence : 0));
  if (is_new) {
    Log(Severity::kInfo, "founded the cluster '{}', with {} shards", cluster_,
        charter.shards_size());
  } else {
    Log(Severity::kWarning, "the brokers had lost the cluster's charter, and got this node's");
  }
  return charter;
}

// Otherwise the first node to return would take all shards for its own, and nobody would know of
// the copies of those that stay away.
Status Membership::PutMembersBack(Broker& broker, const View& known) const {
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

// A node with a new disk takes over its old id, once that has been silent.
Status Membership::CheckIdIsOurs(Broker& broker, Wait elapsed) {
  const StatusOr<Stored> stored = broker.Get(MembersBucket(cluster_), self());

  if (absl::IsNotFound(stored.status())) return broker.CreateBucket(MembersBucket(cluster_));
  if (absl::IsOutOfRange(stored.status())) return OkStatus();
  SB_RETURN_IF_ERROR(stored.status());
  wire::Member other;
  if (other.ParseFromString(stored->data) && other.folder_id() != identity_.folder_id() &&
      !other.has_stopped() && !other.has_lapsed()) {
    const bool has_changed = stored->sequence != namesake_.revision;
    namesake_renews_ |= has_changed && namesake_.revision != 0;
    namesake_ = {stored->sequence, has_changed ? Wait(0) : namesake_.silence + elapsed};
    if (namesake_.silence < kSilence) {
      return Error(namesake_renews_ ? StatusCode::kFailedPrecondition : StatusCode::kAborted,
                   "the node at {} has the --node-id {} too", other.address(), self());
    }
  }
  namesake_ = {};
  namesake_renews_ = false;
  return OkStatus();
}

Status Membership::Renew(Broker& broker, bool has_stopped) {
  wire::Member record = identity_;
  record.set_has_stopped(has_stopped);
  report_(record);
  return broker.Put(MembersBucket(cluster_), self(), record.SerializeAsString(), std::nullopt);
}

StatusOr<std::vector<Member>> Membership::ReadMembers(Broker& broker, Wait elapsed) {
  const std::string bucket = MembersBucket(cluster_);
  SB_ASSIGN_OR_RETURN(const std::vector<std::string> ids, broker.Keys(bucket));
  std::vector<Member> members;
  std::map<std::string, Sighting> sightings;
  for (const std::string& id : ids) {
    const StatusOr<Stored> stored = broker.Get(bucket, id);
    // It may have been evicted just now. The next beat will tell.
    if (absl::IsOutOfRange(stored.status()))
      return absl::AbortedError("the members changed while they were read");
    SB_RETURN_IF_ERROR(stored.status());
    Member member{{}, stored->sequence};
    if (!member.record.ParseFromString(stored->data) || member.id() != id) continue;
    if (const Sighting& last = sightings_[id]; last.revision == member.revision)
      member.silence = last.silence + elapsed;
    sightings[id] = {member.revision, member.silence};
    members.push_back(std::move(member));
  }
  if (!sightings.contains(self()))
    return absl::AbortedError("the brokers do not show this node's lease yet");
  sightings_ = std::move(sightings);
  return members;
}

Status Membership::Amend(absl::FunctionRef<Status(wire::Charter&)> change) {
  const std::string bucket = SettingsBucket(cluster_);
  const auto attempt = [&] {
    SB_RETURN_IF_ERROR(Refresh());
    SB_ASSIGN_OR_RETURN(const std::shared_ptr<Broker> broker, link_.broker());
    SB_ASSIGN_OR_RETURN(const Stored stored, broker->Get(bucket, kCharterKey));
    SB_ASSIGN_OR_RETURN(wire::Charter charter, ParseCharter(stored));
    SB_RETURN_IF_ERROR(change(charter));
    if (charter.SerializeAsString() == stored.data) return OkStatus();
    charter.set_version(charter.version() + 1);
    SB_RETURN_IF_ERROR(
        broker->Put(bucket, kCharterKey, charter.SerializeAsString(), stored.sequence));
    // The change is made, and a later beat will show it if this one does not.
    Refresh().IgnoreError();
    return OkStatus();
  };
  constexpr int kMaxAttempts = 10;
  Status status = attempt();
  for (int attempts = 1; absl::IsAborted(status) && attempts < kMaxAttempts; ++attempts)
    status = attempt();
  return status;
}

}  // namespace silverback::server::cluster
